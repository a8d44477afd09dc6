const { buildModule } = require('@nomicfoundation/hardhat-ignition/modules')

module.exports = buildModule('Counting', (module) => {
  const counter = module.contract('Counter')
  module.call(counter, 'add', [7])
  return { counter }
})
