require('@nomicfoundation/hardhat-ethers')
require('@nomicfoundation/hardhat-ignition')
const { TASK_COMPILE_SOLIDITY_GET_SOLC_BUILD } = require('hardhat/builtin-tasks/task-names')
const { subtask } = require('hardhat/config')
const { version } = require('solc/package.json')

// The npm package's compiler, in place of a download.
subtask(TASK_COMPILE_SOLIDITY_GET_SOLC_BUILD, async () => ({
  version,
  longVersion: version,
  compilerPath: require.resolve('solc/soljson.js'),
  isSolcJs: true,
}))

module.exports = {
  solidity: { version, settings: { evmVersion: 'cancun' } },
  defaultNetwork: 'filecoin',
  networks: { filecoin: { url: process.env.RPC_URL, accounts: [process.env.PRIVATE_KEY] } },
}
