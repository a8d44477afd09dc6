import { describe, expect, test } from 'vitest'
import { word } from '../../../src/codec/bytes.ts'
import { keccakHex } from '../../../src/codec/hash.ts'
import { createHashTable } from '../../../src/indexer/table.ts'
import { span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'

const { deployToken, inLatest, inHead, inPool, replaced } = scenario.transactions
const UNKNOWN = `0x${'ab'.repeat(32)}`
const refusal = (message) => ({ error: { code: 1, message } })
const isHistory = (method, [height]) => method === 'Filecoin.ChainGetTipSetByHeight' && height < 60

describe('while the window is filling', () => {
  async function stalledGateway() {
    let release
    const stall = new Promise((resolve) => {
      release = resolve
    })
    const intercept = (method, params) => (isHistory(method, params) ? stall : undefined)
    return { ...(await useGateway({ node: { intercept }, settings: { indexWaitMs: 50 } })), release }
  }

  test('a miss says so, and is answered once the index has got there', async () => {
    const { ask, release } = await stalledGateway()
    for (const method of ['eth_getTransactionReceipt', 'eth_getTransactionByHash']) {
      expect((await ask(method, [deployToken.hash])).error).toMatchObject({
        code: -32000,
        message: 'transaction indexing is in progress',
      })
    }
    release()
    await expect
      .poll(async () => (await ask('eth_getTransactionReceipt', [deployToken.hash])).result?.status)
      .toBe('0x1')
    await expect.poll(() => ask('eth_getTransactionReceipt', [UNKNOWN])).toHaveProperty('result', null)
  })

  test('a wallet that waits for its transaction gets null, not an error', async () => {
    const { call } = await stalledGateway()
    expect(await call('eth_getTransactionReceipt', inPool.hash)).toBeNull()
    expect(await call('eth_getTransactionReceipt', inHead.hash)).toBeNull()
    expect(await call('eth_getTransactionByHash', inPool.hash)).toMatchObject({ blockHash: null })
  })
})

describe('beyond the window', () => {
  const settings = { indexWindow: 5 }

  test('every hash that a served block lists resolves', async () => {
    const { call } = await useGateway({ settings })
    expect(await call('eth_getTransactionReceipt', deployToken.hash)).toBeNull()
    await call('eth_getBlockByNumber', lotus('eth_getTransactionReceipt', deployToken.hash).blockNumber)
    expect(await call('eth_getTransactionReceipt', deployToken.hash)).toMatchObject({
      contractAddress: scenario.contracts.Token,
    })
  })

  test("the node's own index is asked, and what it names is checked against the chain", async () => {
    const intercept = (method) =>
      method === 'Filecoin.EthGetMessageCidByTransactionHash' ? { result: { '/': deployToken.cid } } : undefined
    const { call } = await useGateway({ node: { intercept }, settings })
    expect(await call('eth_getTransactionByHash', deployToken.hash)).toMatchObject({ blockNumber: '0xa' })
    expect(await call('eth_getTransactionByHash', UNKNOWN)).toBeNull()
  })

  test("a failure of the node's index is an error, not null", async () => {
    const intercept = (method) =>
      method === 'Filecoin.EthGetMessageCidByTransactionHash' ? refusal('database is locked') : undefined
    const { ask } = await useGateway({ node: { intercept }, settings })
    expect((await ask('eth_getTransactionReceipt', [deployToken.hash])).error).toMatchObject({ code: -32002 })
  })
})

test('the window ends where the history of the node does', async () => {
  const intercept = (method, params) =>
    isHistory(method, params) ? refusal('ipld: could not find bafy2bzace') : undefined
  const { call, gateway } = await useGateway({ node: { intercept } })
  expect(await call('eth_getTransactionReceipt', UNKNOWN)).toBeNull()
  expect(gateway.services.index.hashes.coverage()).toEqual({ indexed: 9, wanted: 9 })
})

test('the old hash of a sped-up transaction is unknown', async () => {
  const { call } = await useGateway()
  expect(await call('eth_getTransactionReceipt', replaced.hash)).toBeNull()
  expect(await call('eth_getTransactionByHash', replaced.hash)).toBeNull()
})

test("Lotus's limited lookups stop at their limit", async () => {
  const { call } = await useGateway()
  expect(await call('Filecoin.EthGetTransactionReceiptLimited', inLatest.hash, 5)).toMatchObject({ status: '0x1' })
  expect(await call('Filecoin.EthGetTransactionReceiptLimited', deployToken.hash, 5)).toBeNull()
  expect(await call('Filecoin.EthGetTransactionByHashLimited', deployToken.hash, 5)).toBeNull()
  expect(await call('Filecoin.EthGetTransactionByHashLimited', deployToken.hash, -1)).toMatchObject({ to: null })
  expect(await call('Filecoin.EthGetBlockReceiptsLimited', '0x20', 40)).toHaveLength(200)
  await expect(call('Filecoin.EthGetBlockReceiptsLimited', '0x20', 5)).rejects.toThrow(/lookback limit/)
})

test('a full table forgets old tipsets, but not needed ones, nor a hash that another still holds', () => {
  const hashOf = (n) => word(BigInt(n) << 224n)
  const table = createHashTable(4, (height) => height === 1)
  table.add({ hash: '0x01', height: 1 }, [hashOf(1), hashOf(2)])
  table.add({ hash: '0x02', height: 2 }, [hashOf(2), hashOf(3)])
  expect(table.heightsOf(hashOf(2))).toEqual([1, 2])
  table.add({ hash: '0x03', height: 3 }, [hashOf(4)])
  expect([1, 2, 3, 4].map((n) => table.heightsOf(hashOf(n)))).toEqual([[1], [1], [], [3]])
})

test('a table finds every hash that is needed, however it grows and is swept', () => {
  const hashesAt = (height) => span(0, height % 7).map((n) => keccakHex(Uint8Array.of(height, n)))
  let newest = 0
  const table = createHashTable(50, (height) => height > newest - 20)
  for (; newest < 100; newest++) {
    table.add({ hash: word(newest), height: newest }, hashesAt(newest))
    const needed = span(Math.max(0, newest - 19), newest)
    expect(needed.flatMap(hashesAt).map(table.heightsOf)).toEqual(needed.flatMap((at) => hashesAt(at).map(() => [at])))
  }
  expect(hashesAt(60).flatMap(table.heightsOf)).toEqual([])
})
