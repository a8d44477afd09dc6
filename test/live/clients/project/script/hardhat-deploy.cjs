const { ethers, run } = require('hardhat')

async function deploy() {
  await run('compile', { quiet: true })
  const counter = await (await ethers.deployContract('Counter')).waitForDeployment()
  await (await counter.add(6)).wait()
  console.log(counter.target)
}

deploy()
