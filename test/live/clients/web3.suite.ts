import { expect, test } from 'vitest'
import { type ContractAbi, Web3 } from 'web3'
import { FUNDS, newAccount, newAddress, POLL_MS, probe, url } from './endpoint.ts'

const { key, address: from } = await newAccount()
const to = newAddress()

const web3 = new Web3(url)
web3.eth.accounts.wallet.add(key)
web3.eth.transactionPollingInterval = POLL_MS
web3.eth.transactionConfirmationBlocks = 3

const contract = await new web3.eth.Contract(probe.abi as ContractAbi).deploy({ data: probe.bytecode }).send({ from })

/** web3.js has one type for all that a pool refuses. */
const refusal = (words: RegExp) => ({
  name: 'InvalidResponseError',
  cause: { code: -32000, message: expect.stringMatching(words) },
})

test('deploys, writes, waits and reads', async () => {
  const { events } = await contract.methods.store(42).send({ from })
  expect(events?.Mark?.returnValues).toMatchObject({ id: 42n, note: 'stored' })
  expect(await contract.methods.stored().call()).toBe(42n)
})

test('counts confirmations', async () => {
  const counts: bigint[] = []
  await web3.eth
    .sendTransaction({ from, to, value: 1 })
    .on('confirmation', ({ confirmations }) => void counts.push(confirmations))
  await expect.poll(() => counts).toContain(3n)
})

test('decodes a custom error', async () => {
  await expect(contract.methods.fail(1).call({ from })).rejects.toMatchObject({
    name: 'ContractExecutionError',
    cause: { errorName: 'Refused', errorArgs: { code: 7n, why: 'custom' } },
  })
})

test('speeds a transaction up, after a weak attempt', async () => {
  const nonce = await web3.eth.getTransactionCount(from)
  const price = 2n * (await web3.eth.getGasPrice())
  // Behind a gap, it cannot be mined before it is replaced.
  const signAt = (gasPrice: bigint) =>
    web3.eth.accounts.signTransaction({ from, to, value: 1, nonce: nonce + 1n, gas: 10_000_000, gasPrice }, key)
  const [slow, weak, fast] = await Promise.all([signAt(price), signAt(price + 1n), signAt(2n * price)])
  await web3.requestManager.send({ method: 'eth_sendRawTransaction', params: [slow.rawTransaction] })
  await expect(web3.eth.sendSignedTransaction(weak.rawTransaction)).rejects.toMatchObject(
    refusal(/^replacement transaction underpriced/),
  )
  const sending = web3.eth.sendSignedTransaction(fast.rawTransaction)
  await new Promise((resolve) => sending.once('transactionHash', resolve))
  await web3.eth.sendTransaction({ from, to, nonce })
  expect(await sending).toMatchObject({ transactionHash: fast.transactionHash, status: 1n })
  await expect(web3.eth.getTransactionReceipt(slow.transactionHash)).rejects.toMatchObject({
    name: 'TransactionNotFound',
  })
})

const gas = 10_000_000

test('finds a value above the balance in the call that it makes first', async () => {
  await expect(web3.eth.sendTransaction({ from, to, value: 2n * FUNDS, gas })).rejects.toMatchObject({
    name: 'TransactionRevertInstructionError',
    reason: 'insufficient funds for transfer',
  })
})

test.each([
  ['gas that costs more than the balance', { gas, gasPrice: FUNDS }, /^insufficient funds for gas \* price/],
  ['a used nonce', { nonce: 0 }, /^nonce too low/],
  ['Ethereum-sized gas', { gas: 21_000 }, /^intrinsic gas too low/],
])('types the error of %s', async (_, fields, words) => {
  await expect(web3.eth.sendTransaction({ from, to, ...fields })).rejects.toMatchObject(refusal(words))
})
