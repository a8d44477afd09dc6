import { type Contract, ContractFactory, type InterfaceAbi, JsonRpcProvider, Wallet } from 'ethers'
import { afterAll, expect, test } from 'vitest'
import { FUNDS, newAccount, newAddress, POLL_MS, probe, url } from './endpoint.ts'

const provider = new JsonRpcProvider(url, undefined, { pollingInterval: POLL_MS, cacheTimeout: -1 })
afterAll(() => provider.destroy())

const wallet = new Wallet((await newAccount()).key, provider)
const to = newAddress()

const factory = new ContractFactory(probe.abi as InterfaceAbi, probe.bytecode, wallet)
const contract = (await (await factory.deploy()).waitForDeployment()) as Contract

test('deploys, writes, waits and reads', async () => {
  const receipt = await (await contract.getFunction('store')(42)).wait()
  expect([...receipt.logs[0].args]).toEqual([42n, 'stored'])
  expect(await contract.getFunction('stored')()).toBe(42n)
})

test('sends each kind of transaction to a new account', async () => {
  const [nonce, gasPrice] = [await wallet.getNonce(), 2n * BigInt(await provider.send('eth_gasPrice', []))]
  const unprotected = await wallet.populateTransaction({
    to: newAddress(),
    value: 1,
    nonce: nonce + 2,
    gasPrice,
    type: 0,
  })
  const sent = [
    await wallet.sendTransaction({ to: newAddress(), value: 1 }),
    await wallet.sendTransaction({ to: newAddress(), value: 1, gasPrice, type: 0 }),
    await provider.broadcastTransaction(await wallet.signTransaction({ ...unprotected, chainId: 0 })),
  ]
  expect(await Promise.all(sent.map((tx) => tx.wait()))).toMatchObject([2, 0, 0].map((type) => ({ type, status: 1 })))
})

test('gets enough gas for sixty nested calls', async () => {
  expect((await (await contract.getFunction('recurse')(60)).wait()).status).toBe(1)
})

test('decodes a custom error and a reason', async () => {
  const fail = contract.getFunction('fail')
  const custom = await fail.staticCall(1).catch((error) => error)
  expect([custom.revert.name, ...custom.revert.args]).toEqual(['Refused', 7n, 'custom'])
  await expect(fail(1)).rejects.toMatchObject({ code: 'CALL_EXCEPTION', data: custom.data })
  await expect(fail(0)).rejects.toMatchObject({ code: 'CALL_EXCEPTION', reason: 'plain words' })
})

test('speeds a transaction up, after a weak attempt', async () => {
  const nonce = await wallet.getNonce()
  // Behind a gap, it cannot be mined before it is replaced.
  const slow = await wallet.sendTransaction({ to, value: 1, nonce: nonce + 1 })
  const waiting = slow.wait().catch((error) => error)
  const again = { to, value: 1, nonce: nonce + 1, maxFeePerGas: 3n * (slow.maxFeePerGas as bigint) }
  const tip = slow.maxPriorityFeePerGas as bigint
  await expect(wallet.sendTransaction({ ...again, maxPriorityFeePerGas: tip + 1n })).rejects.toMatchObject({
    code: 'REPLACEMENT_UNDERPRICED',
  })
  const fast = await wallet.sendTransaction({ ...again, maxPriorityFeePerGas: 2n * tip })
  await wallet.sendTransaction({ to, nonce })
  expect(await waiting).toMatchObject({ code: 'TRANSACTION_REPLACED', reason: 'repriced', hash: fast.hash })
  expect(await provider.getTransaction(slow.hash)).toBeNull()
})

const gasLimit = 10_000_000

test.each([
  ['a value above the balance, in the estimate', { value: 2n * FUNDS }, 'INSUFFICIENT_FUNDS'],
  ['a value above the balance', { value: 2n * FUNDS, gasLimit }, 'INSUFFICIENT_FUNDS'],
  ['gas that costs more than the balance', { gasLimit, maxFeePerGas: FUNDS }, 'INSUFFICIENT_FUNDS'],
  ['a used nonce', { nonce: 0 }, 'NONCE_EXPIRED'],
])('types the error of %s', async (_, fields, code) => {
  await expect(wallet.sendTransaction({ to, ...fields })).rejects.toMatchObject({ code })
})

test('gets an estimate for an empty wallet, and a typed error when it sends', async () => {
  const empty = Wallet.createRandom(provider)
  expect(await empty.estimateGas({ to })).toBeGreaterThan(1_000_000n)
  await expect(empty.sendTransaction({ to })).rejects.toMatchObject({ code: 'INSUFFICIENT_FUNDS' })
})

test('reads a method that cannot exist as unsupported', async () => {
  await expect(provider.send('eth_getProof', [to, [], 'latest'])).rejects.toMatchObject({
    code: 'UNSUPPORTED_OPERATION',
  })
})
