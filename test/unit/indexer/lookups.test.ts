import { describe, expect, test } from 'vitest'
import { cidToHash } from '../../../src/codec/cid.ts'
import { createHashTable } from '../../../src/indexer/hash-table.ts'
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

  test('a node without its Ethereum API finds a native message', async () => {
    const { hash, blockNumber } = lotus('eth_getTransactionByHash', scenario.transactions.nativeDeploy.hash)
    const { call } = await useGateway({ settings })
    expect(await call('eth_getTransactionByHash', hash)).toMatchObject({ blockNumber })
  })

  test("the node's own index is asked when the window cannot be read", async () => {
    const intercept = (method, [height]) => {
      if (method === 'Filecoin.EthGetMessageCidByTransactionHash') return { result: { '/': deployToken.cid } }
      return method === 'Filecoin.ChainGetTipSetByHeight' && height > 40 ? refusal('disk failure') : undefined
    }
    const { call } = await useGateway({ node: { intercept }, settings: { upstreamRetries: 0 } })
    expect(await call('eth_getTransactionReceipt', deployToken.hash)).toMatchObject({ blockNumber: '0xa' })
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
  expect(gateway.services.index.window.progress()).toEqual({ indexed: 9, wanted: 9 })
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

const lacksMessages = (method, [cid]) =>
  method === 'Filecoin.ChainReadObj' && [deployToken, inHead, inPool].some((own) => own.cid === cid['/'])
    ? refusal('ipld: could not find bafy2bzace')
    : undefined

test.for([
  ['in the window, though the node denies having it', { node: { intercept: lacksMessages } }],
  ['beyond the window', { settings: { indexWindow: 5 } }],
])("an Ethereum transaction is found by the digest of its message's CID %s", async ([_, options]) => {
  const { call } = await useGateway(options)
  const receipt = await call('eth_getTransactionReceipt', cidToHash(deployToken.cid))
  expect(receipt).toMatchObject({ transactionHash: deployToken.hash })
  expect(receipt).toEqual(await call('eth_getTransactionReceipt', deployToken.hash))
  expect(await call('eth_getTransactionByHash', cidToHash(inHead.cid))).toMatchObject({ hash: inHead.hash })
  expect(await call('eth_getTransactionByHash', cidToHash(inPool.cid))).toMatchObject({ hash: inPool.hash })
})

test('a full table forgets old tipsets, but not needed ones, nor a hash that another still holds', () => {
  const table = createHashTable(4, (height) => height === 1)
  table.add(1, Uint32Array.of(1, 2))
  table.add(2, Uint32Array.of(2, 3))
  expect(table.heightsOf(2)).toEqual([1, 2])
  table.add(3, Uint32Array.of(4))
  expect([1, 2, 3, 4].map(table.heightsOf)).toEqual([[1], [1], [], [3]])
})

test('a table finds every hash that is needed, however it grows and is swept', () => {
  const prefixesAt = (height) => span(0, height % 7).map((n) => 7919 * (10 * height + n))
  let newest = 0
  const table = createHashTable(50, (height) => height > newest - 20)
  for (; newest < 100; newest++) {
    table.add(newest, Uint32Array.from(prefixesAt(newest)))
    const needed = span(Math.max(0, newest - 19), newest)
    expect(needed.flatMap(prefixesAt).map(table.heightsOf)).toEqual(
      needed.flatMap((at) => prefixesAt(at).map(() => [at])),
    )
  }
  expect(prefixesAt(60).flatMap(table.heightsOf)).toEqual([])
})
