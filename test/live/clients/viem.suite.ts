import {
  type BaseError,
  ContractFunctionRevertedError,
  type Hex,
  parseEventLogs,
  type ReplacementReturnType,
} from 'viem'
import { generatePrivateKey } from 'viem/accounts'
import { expect, test } from 'vitest'
import { chainId, FUNDS, newAccount, newAddress, nextBlock, probe, walletOf } from './endpoint.ts'

const { key, address: sender } = await newAccount()
const client = walletOf(key)
const to = newAddress()

const receiptOf = async (sending: Promise<Hex>) => client.waitForTransactionReceipt({ hash: await sending })

const deployed = await receiptOf(client.deployContract(probe))
const contract = { abi: probe.abi, address: deployed.contractAddress as Hex }

const causeOf = (work: Promise<unknown>, name: string) =>
  work.then(
    () => undefined,
    (error: BaseError) => error.walk((cause) => (cause as Error).name === name) ?? error,
  )

test('deploys, writes, waits and reads', async () => {
  const { logs } = await receiptOf(client.writeContract({ ...contract, functionName: 'store', args: [42n] }))
  expect(parseEventLogs({ abi: probe.abi, logs })).toMatchObject([{ eventName: 'Mark', args: { id: 42n } }])
  expect(await client.readContract({ ...contract, functionName: 'stored' })).toBe(42n)
})

test('sends a transaction and gets its receipt in one request', async () => {
  const payee = newAddress()
  expect(await client.sendTransactionSync({ to: payee, value: 5n })).toMatchObject({ status: 'success' })
  expect(await client.getBalance({ address: payee })).toBe(5n)
})

test('has the node fill a transaction, and asks for an access list', async () => {
  const { transaction } = await client.fillTransaction({ to, value: 1n })
  expect(transaction).toMatchObject({
    chainId,
    type: 'eip1559',
    nonce: await client.getTransactionCount({ address: sender }),
  })
  expect(await client.createAccessList({ to, value: 1n })).toMatchObject({ accessList: [] })
})

test('decodes a custom error in a simulation and in a write', async () => {
  const call = { ...contract, functionName: 'fail', args: [1n] }
  for (const run of [() => client.simulateContract(call), () => client.writeContract(call)]) {
    const cause = await causeOf(run(), 'ContractFunctionRevertedError')
    expect(cause).toBeInstanceOf(ContractFunctionRevertedError)
    expect(cause).toMatchObject({ data: { errorName: 'Refused', args: [7n, 'custom'] } })
  }
})

test('speeds a transaction up', async () => {
  const nonce = await client.getTransactionCount({ address: sender })
  // Behind a gap, it cannot be mined before it is replaced.
  const request = await client.prepareTransactionRequest({ to, value: 1n, nonce: nonce + 1, type: 'eip1559' })
  const replacements: ReplacementReturnType[] = []
  const hash = await client.sendTransaction(request)
  const waiting = client.waitForTransactionReceipt({ hash, onReplaced: (found) => replacements.push(found) })
  await nextBlock()
  const fees = { maxFeePerGas: 2n * request.maxFeePerGas, maxPriorityFeePerGas: 2n * request.maxPriorityFeePerGas }
  const fast = await client.sendTransaction({ ...request, ...fees })
  await client.sendTransaction({ to, nonce })
  expect(await waiting).toMatchObject({ transactionHash: fast, status: 'success' })
  expect(replacements).toMatchObject([{ reason: 'repriced' }])
})

const gas = 10_000_000n

test.each([
  ['a value above the balance, in the estimate', { value: 2n * FUNDS }, 'InsufficientFundsError'],
  ['a value above the balance', { value: 2n * FUNDS, gas }, 'InsufficientFundsError'],
  ['gas that costs more than the balance', { gas, maxFeePerGas: FUNDS }, 'InsufficientFundsError'],
  ['a used nonce', { nonce: 0 }, 'NonceTooLowError'],
  ['Ethereum-sized gas', { gas: 21_000n }, 'IntrinsicGasTooLowError'],
  ['more gas than a block has', { gas: 11_000_000_000n }, 'IntrinsicGasTooHighError'],
  ['a fee cap below any base fee', { maxFeePerGas: 1n, maxPriorityFeePerGas: 1n }, 'FeeCapTooLowError'],
  ['type 1', { type: 'eip2930', accessList: [] }, 'TransactionTypeNotSupportedError'],
] as const)('types the error of %s', async (_, fields, name) => {
  expect(await causeOf(client.sendTransaction({ to, ...fields }), name)).toMatchObject({ name })
})

test('gets an estimate for an empty wallet, and a typed error when it sends', async () => {
  const empty = walletOf(generatePrivateKey())
  expect(await empty.estimateGas({ to })).toBeGreaterThan(1_000_000n)
  const name = 'InsufficientFundsError'
  expect(await causeOf(empty.sendTransaction({ to }), name)).toMatchObject({ name })
})

test('reads a method that cannot exist as unsupported', async () => {
  await expect(client.getProof({ address: to, storageKeys: [] })).rejects.toMatchObject({
    name: 'MethodNotFoundRpcError',
  })
})
