import { createWalletClient, http } from 'viem'
import { expect, test } from 'vitest'
import { fromHex } from '../../../src/codec/bytes.ts'
import { useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { nodeError, watchPush } from '../../support/sending.ts'
import { useWorker } from '../../support/worker/worker.ts'

const { blocks, refusals, transactions } = scenario
const { raw, hash } = transactions.transfer1559
const SYNC = 'eth_sendRawTransactionSync'
const before = blocks.transfers - 1

test("viem's sendRawTransactionSync gets the receipt, though several blocks come at once", async () => {
  const { intercept, pushed } = watchPush()
  const { url, moveHead } = await useGateway({ head: before, node: { intercept } })
  const receipt = createWalletClient({ transport: http(url) }).sendRawTransactionSync({ serializedTransaction: raw })
  await pushed
  await moveHead(blocks.transfers + 3)
  expect(await receipt).toMatchObject({
    transactionHash: hash,
    status: 'success',
    blockNumber: BigInt(blocks.transfers),
  })
})

test('a Worker, which follows no head, gives it too', async () => {
  const { intercept, pushed } = watchPush()
  const { call, node } = await useWorker({ head: before, node: { intercept } })
  const receipt = call(SYNC, raw)
  await pushed
  node.setHead(blocks.transfers + 1)
  expect(await receipt).toMatchObject({ transactionHash: hash, status: '0x1' })
})

test.each([1, '0x1'])('a timeout of %j gives code 4 and the hash', async (timeout) => {
  const { ask } = await useGateway({ head: before })
  expect((await ask(SYNC, [raw, timeout])).error).toEqual({
    code: 4,
    message: "the transaction was added to the transaction pool but wasn't processed in 1 ms",
    data: hash,
  })
})

test('a node that fails after the push does not hide that the transaction was sent', async () => {
  const push = watchPush()
  let isDown = false
  const intercept = (method: string) =>
    isDown && /ParentMessages|BlockMessages/.test(method) ? nodeError('broken') : push.intercept(method)
  const { ask, moveHead } = await useGateway({ head: before, node: { intercept } })
  const answer = ask(SYNC, [raw, 500])
  await push.pushed
  isDown = true
  await moveHead(blocks.transfers + 1)
  expect((await answer).error).toMatchObject({ code: 4, data: hash })
})

test('the waiting ends when the client has gone', async () => {
  const { intercept, pushed } = watchPush()
  const { gateway } = await useGateway({ head: before, node: { intercept } })
  const signal = { aborted: false }
  const waiting = gateway.services.sending.sendAndWait(fromHex(raw), { timeoutMs: undefined, signal })
  await pushed
  signal.aborted = true
  await expect(waiting).rejects.toMatchObject({ code: 4, data: hash })
})

test('a refusal is that of eth_sendRawTransaction', async () => {
  const { ask } = await useGateway()
  const { error } = await ask(SYNC, [refusals.nonceTooLow.raw])
  expect(error).toEqual((await ask('eth_sendRawTransaction', [refusals.nonceTooLow.raw])).error)
  expect(error.message).toMatch(/^nonce too low/)
})
