import { createRequire } from 'node:module'
import Safe, { estimateSafeTxGas } from '@safe-global/protocol-kit'
import { encodeFunctionData, type Hex } from 'viem'
import { expect, test } from 'vitest'
import { chainId, newAccount, newAddress, probe, reader, url, walletOf } from './endpoint.ts'

const [alice, bob] = [await newAccount(), await newAccount()]
const wallet = walletOf(alice.key)
const mined = (hash: string) => reader.waitForTransactionReceipt({ hash: hash as Hex })
const deploy = async (artifact: typeof probe) =>
  (await mined(await wallet.deployContract(artifact))).contractAddress as Hex

function deploySafe(path: string) {
  const file = `@safe-global/safe-contracts/build/artifacts/contracts/${path}.sol/${path.split('/').at(-1)}.json`
  return deploy(createRequire(import.meta.url)(file))
}

const contractNetworks = {
  [chainId]: {
    safeSingletonAddress: await deploySafe('SafeL2'),
    safeProxyFactoryAddress: await deploySafe('proxies/SafeProxyFactory'),
    multiSendAddress: await deploySafe('libraries/MultiSend'),
    multiSendCallOnlyAddress: await deploySafe('libraries/MultiSendCallOnly'),
    fallbackHandlerAddress: await deploySafe('handler/CompatibilityFallbackHandler'),
    simulateTxAccessorAddress: await deploySafe('accessors/SimulateTxAccessor'),
  },
}
const target = await deploy(probe)

const predicted = await Safe.init({
  provider: url,
  signer: alice.key,
  contractNetworks,
  predictedSafe: {
    safeAccountConfig: { owners: [alice.address, bob.address], threshold: 2 },
    safeDeploymentConfig: { safeVersion: '1.4.1' },
  },
})
const safeAddress = (await predicted.getAddress()) as Hex
const { to, data } = await predicted.createSafeDeploymentTransaction()
await mined(await wallet.sendTransaction({ to: to as Hex, data: data as Hex }))
await mined(await wallet.sendTransaction({ to: safeAddress, value: 1000n }))
const kitOf = (signer: Hex) => Safe.init({ provider: url, signer, contractNetworks, safeAddress })
const [first, second] = [await kitOf(alice.key), await kitOf(bob.key)]

const calling = (functionName: string, ...args: unknown[]) => ({
  to: target,
  value: '0',
  data: encodeFunctionData({ abi: probe.abi, functionName, args }),
})
const stored = () => reader.readContract({ address: target, abi: probe.abi, functionName: 'stored' })

test('makes a Safe at the address that it predicted', async () => {
  expect([await first.getOwners(), await first.getThreshold()]).toEqual([[alice.address, bob.address], 2])
})

test('finds a batch valid, and executes it', async () => {
  const payee = newAddress()
  const batch = await first.createTransaction({
    transactions: [calling('store', 42n), { to: payee, value: '7', data: '0x' }],
  })
  const signed = await second.signTransaction(batch)
  expect(await first.isValidTransaction(signed)).toBe(true)
  expect((await mined((await first.executeTransaction(signed)).hash)).status).toBe('success')
  expect([await stored(), await reader.getBalance({ address: payee })]).toEqual([42n, 7n])
})

test('finds a transaction invalid whose call reverts', async () => {
  const failing = await first.createTransaction({ transactions: [calling('fail', 1)] })
  expect(await first.isValidTransaction(await second.signTransaction(failing))).toBe(false)
})

test('estimates a safeTxGas that is enough', async () => {
  const transactions = [calling('store', 43n)]
  const estimate = await estimateSafeTxGas(first, await first.createTransaction({ transactions }))
  const limited = await first.createTransaction({ transactions, options: { safeTxGas: String(2n * BigInt(estimate)) } })
  await mined((await first.executeTransaction(await second.signTransaction(limited))).hash)
  expect(await stored()).toBe(43n)
})
