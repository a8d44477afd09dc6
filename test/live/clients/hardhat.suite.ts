import { expect, test } from 'vitest'
import { chainId, newAccount } from './endpoint.ts'
import { countAt, useProject } from './tools.ts'

// Ignition will not start from an account whose last transactions have few confirmations.
const plain = useProject((await newAccount()).key)
const ignition = useProject((await newAccount()).key)

test('deploys and writes', async () => {
  const output = await plain.run(process.execPath, 'script/hardhat-deploy.cjs')
  expect(await countAt(output.slice(-42))).toBe(6n)
})

test('deploys an Ignition module', async () => {
  await ignition.run(process.execPath, 'script/ignition-deploy.cjs')
  const addresses = ignition.readJson(`ignition/deployments/chain-${chainId}/deployed_addresses.json`)
  expect(await countAt(addresses['Counting#Counter'])).toBe(7n)
})
