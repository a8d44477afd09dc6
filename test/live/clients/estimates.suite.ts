import { encodeFunctionData, getContractAddress, type Hex } from 'viem'
import { generatePrivateKey } from 'viem/accounts'
import { expect, test } from 'vitest'
import { FUNDS, newAccount, newAddress, probe, walletOf } from './endpoint.ts'

const client = walletOf((await newAccount()).key)

const receiptOf = async (sending: Promise<Hex>) => client.waitForTransactionReceipt({ hash: await sending })
const deploy = async (data: Hex) => (await receiptOf(client.sendTransaction({ data }))).contractAddress as Hex

const [first, second] = [await deploy(probe.bytecode), await deploy(probe.bytecode)]
const call = (functionName: string, ...args: unknown[]) => ({
  to: first,
  data: encodeFunctionData({ abi: probe.abi, functionName, args }),
})

const BURN_ACTOR = 99n

test.each([
  ['a transfer that creates its recipient', { to: newAddress(), value: 1n }],
  ['a payment that a contract forwards to a new account', { ...call('pay', newAddress()), value: 1n }],
  ['calls of every type', call('nest', second)],
  ['CREATE and CREATE2', call('spawn', 9n)],
  ['a hundred new slots', call('fill', 100n)],
  ['calls 8 deep', call('recurse', 8n)],
  ['calls 9 deep', call('recurse', 9n)],
  ['calls 150 deep', call('recurse', 150n)],
  ['a subcall that runs out of a fixed amount of gas', call('starve', second)],
  ['a call to a built-in actor', { ...call('callActor', BURN_ACTOR, 0n, 0n, '0x'), value: 1n }],
])('is enough for %s', async (_, request) => {
  const gas = await client.estimateGas(request)
  expect((await receiptOf(client.sendTransaction({ ...request, gas }))).status).toBe('success')
})

test("is enough for an account's first transaction, though asked for before it had funds", async () => {
  const newcomer = walletOf(generatePrivateKey())
  const request = call('store', 1n)
  const gas = await newcomer.estimateGas(request)
  await receiptOf(client.sendTransaction({ to: newcomer.account.address, value: FUNDS / 10n }))
  expect((await receiptOf(newcomer.sendTransaction({ ...request, gas, type: 'legacy' }))).status).toBe('success')
})

test('is given for a contract as sender', async () => {
  const request = call('store', 2n)
  const ratio =
    Number(await client.estimateGas({ ...request, account: second })) / Number(await client.estimateGas(request))
  expect(ratio).toBeGreaterThan(0.5)
})

/** Deploys a contract that reverts if gasleft() < 50,000,000. */
const DEMANDING = '0x6e6302faf0805a10600b57005b5f5ffd5f52600f6011f3'

test('is enough for a contract that demands gas which it does not use', async () => {
  const to = await deploy(DEMANDING)
  const gas = await client.estimateGas({ to })
  expect((await receiptOf(client.sendTransaction({ to, gas }))).status).toBe('success')
  expect(gas).toBeLessThan(100_000_000n)
})

test('is enough for that contract while its deployment is pending', async () => {
  const nonce = await client.getTransactionCount({ address: client.account.address })
  const to = getContractAddress({ from: client.account.address, nonce: BigInt(nonce) })
  await client.sendTransaction({ data: DEMANDING })
  const gas = await client.estimateGas({ to })
  expect((await receiptOf(client.sendTransaction({ to, gas }))).status).toBe('success')
})
