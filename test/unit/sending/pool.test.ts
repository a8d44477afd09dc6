import { getAddress } from 'viem'
import { afterAll, expect, test } from 'vitest'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'
import { addressOf, nodeError } from '../../support/sending.ts'

const { inHead, inPool, inPoolAfterGap, nativeInPool } = scenario.transactions
const { call, close } = await startGateway()
afterAll(close)

const shown = ({ hash }: { hash: string }) => call('eth_getTransactionByHash', hash)

test("counts the pool's and the head's transactions, and one behind a gap as queued", async () => {
  expect(await call('txpool_status')).toEqual({ pending: '0x3', queued: '0x1' })
})

test('lists them by checksummed sender and decimal nonce', async () => {
  const native = await shown(nativeInPool)
  expect(await call('txpool_content')).toEqual({
    pending: {
      [getAddress(addressOf('alice'))]: { 15: await shown(inHead) },
      [getAddress(addressOf('bob'))]: { 13: await shown(inPool) },
      [getAddress(native.from)]: { [Number(native.nonce)]: native },
    },
    queued: { [getAddress(addressOf('carol'))]: { 13: await shown(inPoolAfterGap) } },
  })
})

test("txpool_inspect has Geth's line for each", async () => {
  const { to, value, gas, gasPrice } = await shown(inPoolAfterGap)
  expect((await call('txpool_inspect')).queued).toEqual({
    [getAddress(addressOf('carol'))]: {
      13: `${getAddress(to)}: ${BigInt(value)} wei + ${BigInt(gas)} gas × ${BigInt(gasPrice)} wei`,
    },
  })
})

test("lists one sender's", async () => {
  expect(await call('txpool_contentFrom', addressOf('carol'))).toEqual({
    pending: {},
    queued: { 13: await shown(inPoolAfterGap) },
  })
  expect(await call('txpool_contentFrom', addressOf('ghost'))).toEqual({ pending: {}, queued: {} })
})

test('gives an error, not an empty pool, when the node does not tell', async () => {
  const intercept = (method: string) => (method === 'Filecoin.MpoolPending' ? nodeError('busy') : undefined)
  const { ask } = await useGateway({ node: { intercept } })
  expect((await ask('txpool_status')).error.code).toBe(-32002)
})
