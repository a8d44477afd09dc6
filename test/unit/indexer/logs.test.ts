import { describe, expect, test } from 'vitest'
import { maskId } from '../../../src/codec/address.ts'
import { word } from '../../../src/codec/bytes.ts'
import { hashToCid } from '../../../src/codec/cid.ts'
import { createMemoryIndex } from '../../../src/indexer/memory.ts'
import { span } from '../../../src/support/index.ts'
import { added, useReplica, useSocket } from '../../support/follow.ts'
import { createSparseChain, logsIn, useIndexed } from '../../support/indexer.ts'
import { hashOf } from '../../support/redis-gateways.ts'
import { addMainnetMessages } from '../../support/synthetic/mainnet-messages.ts'
import { CONTRACTS, createSyntheticChain, EVENTS } from '../../support/synthetic-chain.ts'

const SETTINGS = { maxLogRange: 20 }
const whole = { fromBlock: 0 }

describe('the window', () => {
  test('answers a range wider than the limit, and reads only the tipsets that match', async () => {
    const chain = createSparseChain(200, 10)
    for (const [filter, count] of [
      [{ address: CONTRACTS[1] }, 5],
      [{ address: CONTRACTS.slice(0, 2), topics: [EVENTS.slice(0, 2)] }, 7],
      [{ topics: [null, word(7)] }, 1],
      [{ topics: [word(7)] }, 0],
      [{ address: `0x${'ab'.repeat(20)}` }, 0],
      [{}, 19],
    ]) {
      const { call, fillWindow, tipsetsRead } = useIndexed(chain, SETTINGS)
      await fillWindow()
      tipsetsRead()
      const logs = await call('eth_getLogs', { ...whole, ...filter })
      expect(logs).toMatchObject(logsIn(chain, filter))
      expect([logs.length, tipsetsRead()]).toEqual([count, count])
    }
  })

  test('hides no log of a branch that it has yet to follow', async () => {
    const chain = createSparseChain(100, 10)
    const { call, fillWindow, head } = useIndexed(chain, { ...SETTINGS, indexWaitMs: 0 })
    await fillWindow()
    chain.fork(chain.at(92), [{ transactions: 1 }, ...span(1, 8).map(() => ({ transactions: 0 }))])
    await head.refresh()
    const logs = await call('eth_getLogs', whole)
    expect(logs).toMatchObject(logsIn(chain, whole))
    expect(logs.at(-1).blockNumber).toBe('0x5d')
  })

  test('covers no logs that the node has no events for, and still finds hashes', async () => {
    const chain = createSparseChain(100, 10)
    chain.methods.ChainGetEvents = () => {
      throw new Error('ipld: could not find bafy2bzace')
    }
    const { call, fillWindow } = useIndexed(chain, SETTINGS)
    await fillWindow()
    expect((await call('eth_getLogs', whole)).message).toContain('has no events for block 10')
    expect(await call('eth_getTransactionByHash', chain.hashesOf(chain.at(50))[0])).toMatchObject({
      blockNumber: '0x32',
    })
  })

  test('leaves logs uncovered sooner than it outgrows its bound, and still covers hashes', async () => {
    const store = createMemoryIndex({ indexWindow: 4, cacheMb: 0.01 })
    const branch = { latest: { height: 9 }, canonical: async () => ({}) }
    const keysOf = (count) => ({ hashes: [], logs: span(1, count).map(hashOf) })
    await store.put(
      [200, 1, 300, 2].map((count, height) => ({ height, hash: '0x', parent: '0x', keys: keysOf(count) })),
    )
    expect(await store.search({ kind: 'logs', conditions: [[hashOf(2)]] }, [0, 9], branch)).toEqual({
      covered: [
        [0, 1],
        [3, 3],
      ],
      heights: [0, 3],
    })
    expect(await store.coverage('hashes', [0, 9], branch)).toEqual([[0, 3]])
  })

  test("gives a filter's whole history in its first poll", async () => {
    const chain = createSparseChain(200, 10)
    const { call, fillWindow } = useIndexed(chain, SETTINGS)
    await fillWindow()
    const id = await call('eth_newFilter', { ...whole, address: CONTRACTS[2] })
    const logs = logsIn(chain, { address: CONTRACTS[2] })
    expect(await call('eth_getFilterLogs', id)).toMatchObject(logs)
    expect(await call('eth_getFilterChanges', id)).toMatchObject(logs)
    expect(await call('eth_getFilterChanges', id)).toEqual([])
  })
})

test("a log's transaction and block are found by hash, and the window still learns the rest of its tipset", async () => {
  const chain = createSyntheticChain({ epochs: 6 })
  const { hashesAt } = addMainnetMessages(chain, 12)
  const [bare, windowed] = [0, 10].map((indexWindow) => useIndexed(chain, { indexWindow }))
  const [{ transactionHash, blockHash }] = await bare.call('eth_getLogs', { fromBlock: 2, toBlock: 2 })
  expect(transactionHash).toBe(hashesAt(2)[0])
  // A node that was started from a snapshot holds no keys of old tipsets.
  const read = chain.methods.ChainReadObj
  chain.methods.ChainReadObj = (cid) => read(cid['/'] === hashToCid(blockHash) ? { '/': hashToCid(word(1)) } : cid)
  expect(await bare.call('eth_getLogs', { blockHash })).toMatchObject([{ transactionHash }, {}])
  expect(await bare.call('eth_getTransactionReceipt', transactionHash)).toMatchObject({ blockNumber: '0x2' })

  await windowed.call('eth_getLogs', { fromBlock: 2, toBlock: 2 })
  expect(await windowed.call('eth_getTransactionByHash', hashesAt(2)[11])).toMatchObject({ blockNumber: '0x2' })
})

test("every kind of filter takes a contract's masked id, and gives its logs once", async () => {
  const chain = createSparseChain(100, 10)
  const { call } = await useReplica(chain, SETTINGS)
  const address = maskId(1001)
  const logs = logsIn(chain, { address: CONTRACTS[1] })
  expect(await call('eth_getLogs', { ...whole, address })).toMatchObject(logs)
  expect(await call('eth_getLogs', { ...whole, address: [address, CONTRACTS[1]] })).toMatchObject(logs)
  expect(await call('eth_getLogs', { blockHash: logs[0].blockHash, address })).toMatchObject([logs[0]])
  expect(await call('eth_getFilterChanges', await call('eth_newFilter', { ...whole, address }))).toMatchObject(logs)
})

test('a subscription by a masked id gets the logs of a contract that has that id only later, and loses them in a re-org', async () => {
  const chain = createSparseChain(15, 10)
  const read = chain.methods.StateGetActor
  chain.methods.StateGetActor = () => read('t09999')
  const { url } = await useReplica(chain, { indexWindow: 0 })
  const announced = await (await useSocket(url)).subscribe('logs', { address: maskId(1001) })
  chain.methods.StateGetActor = read
  chain.methods.StateLookupID = (address) =>
    `t0${[1000, 1001, 1002, 1003].find((id) => read(`t0${id}`).DelegatedAddress === address)}`
  const tipset = chain.extend({ transactions: 4 })
  chain.extend()
  const own = added(chain, [tipset]).filter(({ address }) => address === CONTRACTS[1])
  expect(own).toHaveLength(1)
  await expect.poll(announced).toMatchObject(own)
  chain.fork(tipset.parent, Array(3).fill({ transactions: 0 }))
  await expect.poll(announced).toMatchObject([...own, { ...own[0], removed: true }])
})

describe('a refusal names a range that fits', () => {
  test('where too many tipsets match', async () => {
    const chain = createSparseChain(200, 5)
    const { call } = useIndexed(chain, SETTINGS)
    expect(await call('eth_getLogs', whole)).toEqual({
      code: -32005,
      message: 'block range too large: over 21 blocks may match. Try with this block range [0x0, 0x6d]',
    })
    expect(await call('eth_getLogs', { ...whole, toBlock: '0x6d' })).toHaveLength(21)
  })

  test('where the window has yet to fill, which no command would help', async () => {
    const { call } = useIndexed(createSparseChain(50), { ...SETTINGS, indexWaitMs: 0 })
    expect((await call('eth_getLogs', whole)).message).toMatch(
      /not indexed yet. Try with this block range \[0x0, 0x14]/,
    )
  })

  test('where too many epochs are not covered, and says what is', async () => {
    const chain = createSparseChain(205, 10)
    const { call, fillWindow } = useIndexed(chain, { ...SETTINGS, indexWindow: 105 })
    await fillWindow()
    expect(await call('eth_getLogs', { fromBlock: 79 })).toMatchObject(logsIn(chain, { fromBlock: 79 }))
    expect(await call('eth_getLogs', { fromBlock: 78 })).toEqual({
      code: -32005,
      message:
        'block range too large: maximum block range: 20 outside the index, which has the logs of blocks 100 to 204; the operator can add the rest with: fevm-gateway index --from 78, with Redis. Try with this block range [0x4e, 0x62]',
    })
  })
})

test('eth_capabilities and the status page say what the window covers', async () => {
  const chain = createSparseChain(60)
  const { call, gateway } = useIndexed(chain, { indexWindow: 40 })
  const window = { disabled: false, oldestBlock: '0x14', deleteStrategy: { type: 'window', retentionBlocks: '0x28' } }
  expect(await call('eth_capabilities')).toEqual({
    head: { number: '0x3b', hash: chain.at(59).hash },
    state: { disabled: false },
    tx: window,
    logs: window,
    receipts: window,
    blocks: { disabled: false },
    stateproofs: { disabled: true },
  })
  expect(await (await gateway.request('/status')).text()).toContain('<b>Logs</b> <span>20 to 59</span>')
})
