import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { span } from '../../../src/support/index.ts'
import { added, removed, useReplica } from '../../support/follow.ts'
import { clientOf } from '../../support/gateway.ts'
import type { Json } from '../../support/recording.ts'
import { CONTRACTS, createSyntheticChain, EVENTS } from '../../support/synthetic-chain.ts'

const LOST = { code: -32000, message: 'filter not found' }

/** Moves the clock that expiry goes by. Timers keep their pace. */
function useClock() {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  return (ms: number) => vi.setSystemTime(Date.now() + ms)
}

describe('a log filter', () => {
  test('reports each executed log that matches, once', async () => {
    const { chain, call, sync } = await useReplica()
    const id = await call('eth_newFilter', { address: CONTRACTS[0], topics: [EVENTS.slice(0, 2)] })
    expect(id).toMatch(/^0x[0-9a-f]{64}$/)
    expect(await call('eth_getFilterChanges', id)).toEqual([])
    for (const nulls of [0, 2, 0, 0, 1, 0]) chain.extend({ nulls })
    await sync()
    const wanted = added(chain, chain.executed(10)).filter(
      ({ address, topics }) => address === CONTRACTS[0] && topics[0] !== EVENTS[2],
    )
    expect(wanted).toHaveLength(2)
    expect(await call('eth_getFilterChanges', id)).toMatchObject(wanted)
    expect(await call('eth_getFilterChanges', id)).toEqual([])
  })

  test('takes dropped logs back before it reports the new branch, in the dialect that made it', async () => {
    const { chain, call, ethereum, sync } = await useReplica()
    const ids = [await call('eth_newFilter', {}), await ethereum.call('eth_newFilter', {})]
    const dropped = chain.executed(6)
    chain.fork(chain.at(5), [{ nulls: 1 }, { transactions: 5 }, {}])
    await sync()
    for (const [gapless, id] of ids.entries()) {
      expect(await call('eth_getFilterChanges', id)).toMatchObject([
        ...removed(chain, dropped, Boolean(gapless)),
        ...added(chain, chain.executed(6), Boolean(gapless)),
      ])
    }
  })

  test('sees nothing when the head gains a block, and takes logs back when the head goes back', async () => {
    const { chain, call, sync } = await useReplica()
    const id = await call('eth_newFilter', {})
    chain.widen()
    await sync()
    expect(await call('eth_getFilterChanges', id)).toEqual([])
    const dropped = chain.executed(7)
    chain.setHead(chain.at(7))
    await sync()
    expect(await call('eth_getFilterChanges', id)).toMatchObject(removed(chain, dropped))
  })

  test('brings its history first, and keeps within its blocks', async () => {
    const { chain, call, sync } = await useReplica()
    const id = await call('eth_newFilter', { fromBlock: '0x7', toBlock: '0xb' })
    expect(await call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed(7)))
    const dropped = chain.executed(7)
    chain.fork(chain.at(4), Array(12).fill({}))
    await sync()
    const now = added(chain, chain.executed(7, 11))
    expect(await call('eth_getFilterChanges', id)).toMatchObject([...removed(chain, dropped), ...now])
    expect(await call('eth_getFilterLogs', id)).toMatchObject(now)
  })

  test('may lie in the future, or name one block by its hash', async () => {
    const { chain, call, sync } = await useReplica()
    const future = await call('eth_newFilter', { fromBlock: '0xc', toBlock: '0x64' })
    const single = await call('eth_newFilter', { blockHash: chain.at(4).hash })
    expect(await call('eth_getFilterLogs', future)).toEqual([])
    for (const _ of span(1, 4)) chain.extend()
    await sync()
    for (const method of ['eth_getFilterChanges', 'eth_getFilterLogs']) {
      expect(await call(method, future)).toMatchObject(added(chain, chain.executed(12)))
      expect(await call(method, single)).toMatchObject(added(chain, [chain.at(4)]))
    }
  })

  test.for([
    { fromBlock: 'earliest', toBlock: undefined, first: [0, 209], next: [210, 211] },
    { fromBlock: 'safe', toBlock: 'pending', first: [10, 209], next: [210, 211] },
    { fromBlock: 'finalized', toBlock: 'safe', first: [5, 10], next: [11, 12] },
    { fromBlock: undefined, toBlock: 'finalized', first: [1, 0], next: [6, 7] },
  ])('follows from $fromBlock to $toBlock', async ({ first, next, ...blocks }) => {
    const { chain, call, sync } = await useReplica(
      createSyntheticChain({ epochs: 210, transactions: 1, finality: 205 }),
    )
    const id = await call('eth_newFilter', blocks)
    expect(await call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed(first[0], first[1])))
    chain.extend()
    chain.extend()
    await sync()
    expect(await call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed(next[0], next[1])))
    expect((await call('eth_getFilterLogs', id)).at(-1).blockNumber).toBe(quantity(next[1] as number))
  })

  test('gives more logs than an answer may hold in pages, none of them empty', async () => {
    const { chain, call, sync } = await useReplica(createSyntheticChain({ transactions: 0 }), { maxLogs: 3 })
    const id = await call('eth_newFilter', { fromBlock: 'earliest' })
    for (const transactions of [2, 5, 0, 2, 0]) chain.extend({ transactions, nulls: 1 })
    await sync()
    const pages: Json[][] = []
    do pages.push(await call('eth_getFilterChanges', id))
    while (pages.at(-1)?.length)
    expect(pages.map(({ length }) => length)).toEqual([2, 5, 2, 0])
    expect(pages.flat()).toMatchObject(added(chain, chain.executed()))
  })

  test('goes through a long history one range at a time', async () => {
    const { chain, call } = await useReplica(undefined, { maxLogRange: 4, indexWindow: 0 })
    const id = await call('eth_newFilter', { fromBlock: '0x1' })
    expect(await call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed(1, 5)))
    expect(await call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed(6)))
    await expect(call('eth_getFilterLogs', id)).rejects.toThrow('block range too large')
  })

  test('shares its changes out among concurrent polls', async () => {
    const { chain, call } = await useReplica()
    const id = await call('eth_newFilter', { fromBlock: '0x1' })
    const answers = await Promise.all(span(1, 20).map(() => call('eth_getFilterChanges', id)))
    expect(answers.flat()).toMatchObject(added(chain, chain.executed()))
  })

  test('keeps its place through a poll that fails', async () => {
    const { chain, call, ask } = await useReplica()
    const id = await call('eth_newFilter', { fromBlock: '0x1' })
    const events = vi.spyOn(chain.methods, 'ChainGetEvents').mockImplementation(() => {
      throw new Error('ipld: could not find')
    })
    expect((await ask('eth_getFilterChanges', [id])).error.message).toContain('has no events')
    events.mockRestore()
    expect(await call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed()))
  })

  test.for([
    [{ fromBlock: '0x5', toBlock: '0x4' }, 'fromBlock is after toBlock'],
    [{ blockHash: `0x${'11'.repeat(32)}` }, 'unknown block'],
    [{ address: '0x12' }, 'filter.address'],
  ])('is refused for %j, and takes no room', async ([filter, words]) => {
    const { ask } = await useReplica(undefined, { maxFilters: 1 })
    expect((await ask('eth_newFilter', [filter])).error.message).toContain(words)
    expect(await ask('eth_newBlockFilter')).toHaveProperty('result')
  })
})

test('a block filter lists null rounds only in the ethereum dialect, and each hash resolves', async () => {
  const { chain, call, ethereum, sync } = await useReplica()
  const ids = [await call('Filecoin.EthNewBlockFilter'), await ethereum.call('eth_newBlockFilter')]
  chain.fork(chain.at(8), [{ nulls: 2 }, {}, {}])
  await sync()
  expect(await call('Filecoin.EthGetFilterChanges', ids[0])).toEqual([chain.at(11).hash, chain.at(12).hash])
  const hashes: string[] = await call('eth_getFilterChanges', ids[1])
  const blocks = await Promise.all(hashes.map((hash) => ethereum.call('eth_getBlockByHash', hash)))
  expect(blocks.map(({ number }) => Number(number))).toEqual([9, 10, 11, 12])
})

describe('a filter of pending transactions', () => {
  test('reports each once, from the pool to its tipset, and even if it was mined between two polls', async () => {
    const { chain, call, sync } = await useReplica()
    chain.submit()
    const [hashes, full] = [
      await call('eth_newPendingTransactionFilter'),
      await call('eth_newPendingTransactionFilter', true),
    ]
    const first = chain.submit()
    expect(await call('eth_getFilterChanges', hashes)).toEqual([first])
    const second = chain.submit()
    for (const transactions of [3, 0, 0]) chain.extend({ transactions })
    await sync()
    const third = chain.submit()
    expect(await call('eth_getFilterChanges', hashes)).toEqual([second, third])
    expect(await call('eth_getFilterChanges', hashes)).toEqual([])
    const transactions: Json[] = await call('eth_getFilterChanges', full)
    expect(transactions.map(({ hash }) => hash)).toEqual([first, second, third])
    expect(transactions[2]).toMatchObject({ blockHash: null, nonce: quantity(23) })
  })

  test('has no logs', async () => {
    const { call, ask } = await useReplica()
    const { error } = await ask('eth_getFilterLogs', [await call('eth_newPendingTransactionFilter')])
    expect(error.message).toBe('filter not found: it is not a log filter')
  })
})

describe('the life of a filter', () => {
  test('ends when it is uninstalled', async () => {
    const { call, ask } = await useReplica()
    const id = await call('eth_newBlockFilter')
    expect([await call('eth_uninstallFilter', id), await call('eth_uninstallFilter', id)]).toEqual([true, false])
    for (const unknown of [id, '0x1']) expect((await ask('eth_getFilterChanges', [unknown])).error).toEqual(LOST)
  })

  test('goes on while it is polled and ends when it is not, which frees its room', async () => {
    const wait = useClock()
    const { call, ask } = await useReplica(undefined, { filterTimeoutMs: 600_000, maxFiltersPerClient: 2 })
    const [polled, idle] = [await call('eth_newPendingTransactionFilter'), await call('eth_newBlockFilter')]
    for (const _ of span(1, 5)) {
      wait(400_000)
      expect(await call('eth_getFilterChanges', polled)).toEqual([])
    }
    expect((await ask('eth_getFilterChanges', [idle])).error).toEqual(LOST)
    expect(await ask('eth_newBlockFilter')).toHaveProperty('result')
    expect(await ask('eth_newBlockFilter')).toHaveProperty('error')
  })

  test('counts against its client and against everyone', async () => {
    const settings = { maxFiltersPerClient: 2, maxFilters: 3, apiKeys: 'a,b' }
    const { url } = await useReplica(undefined, settings)
    const [a, b] = [clientOf(`${url}/a`), clientOf(`${url}/b`)]
    const first = await a.call('eth_newBlockFilter')
    await a.call('eth_newBlockFilter')
    const overOwn = 'too many filters: the limit is 2 for each client (max-filters-per-client)'
    await expect(a.call('eth_newBlockFilter')).rejects.toMatchObject({ code: -32005, message: overOwn })
    await b.call('eth_newBlockFilter')
    await expect(b.call('eth_newBlockFilter')).rejects.toThrow('the limit is 3 in all (max-filters)')
    await a.call('eth_uninstallFilter', first)
    await expect(a.call('eth_newFilter', { address: Array(26).fill(CONTRACTS[0]) })).rejects.toThrow('counts as 2')
    expect(await b.ask('eth_newBlockFilter')).toHaveProperty('result')
  })
})
