import { expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import type { Store } from '../../../src/store/index.ts'
import { createMemoryStore } from '../../../src/store/memory.ts'
import { added, removed, useReplica } from '../../support/follow.ts'
import type { Json } from '../../support/recording.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

/** A replica with a node of its own. */
function replicaOn(store: Store, chain = createSyntheticChain()) {
  const gateway = createGateway(
    {},
    { runtime: { fetch: createSyntheticNode(chain).fetch }, storage: () => ({ store }) },
  )
  onTestFinished(gateway.close)
  async function ask(method: string, ...params: unknown[]): Promise<Json> {
    await gateway.services.chain.head.refresh()
    return (await gateway.request('/', { method: 'POST', body: JSON.stringify({ id: 1, method, params }) })).json()
  }
  return { chain, ask }
}

test('a replica whose node is behind does not take that for a re-org', async () => {
  const store = createMemoryStore()
  const [ahead, behind] = [replicaOn(store), replicaOn(store)]
  const next = behind.chain.extend()
  behind.chain.setHead(behind.chain.at(10))
  ahead.chain.extend()
  const { result: id } = await ahead.ask('eth_newFilter', {})
  expect((await behind.ask('eth_getFilterChanges', id)).result).toEqual([])
  behind.chain.setHead(next)
  behind.chain.extend()
  expect((await behind.ask('eth_getFilterChanges', id)).result).toMatchObject(added(behind.chain, [next]))
})

test('a filter on a branch that the node never comes to hold is lost', async () => {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  const store = createMemoryStore()
  const [one, other] = [replicaOn(store), replicaOn(store)]
  one.chain.fork(one.chain.at(7), [{}, {}, {}])
  const { result: id } = await one.ask('eth_newFilter', {})
  expect((await other.ask('eth_getFilterChanges', id)).result).toEqual([])
  vi.setSystemTime(Date.now() + 31_000)
  const message = 'filter not found: the Filecoin node does not hold the branch that it had reached'
  expect((await other.ask('eth_getFilterChanges', id)).error).toEqual({ code: -32000, message })
  expect((await one.ask('eth_uninstallFilter', id)).result).toBe(false)
})

test.each([
  ['the first write is lost', 1, false, ['error', 'changes', 'none']],
  ['the first write lands, and its reply is lost', 1, true, ['error', 'changes', 'none']],
  ['the second write is lost', 2, false, ['changes', 'changes', 'none']],
  ['the second write lands, and its reply is lost', 2, true, ['changes', 'none', 'none']],
])('a client that polls again loses nothing when %s', async (_, failing, lands, expected) => {
  const store = createMemoryStore()
  const { ask, chain } = replicaOn(store)
  const { result: id } = await ask('eth_newFilter', { fromBlock: '0x0' })
  const { swap } = store
  let writes = 0
  vi.spyOn(store, 'swap').mockImplementation(async (...args) => {
    if (++writes !== failing) return swap(...args)
    if (lands) await swap(...args)
    throw new Error('the connection broke')
  })
  const answers = {
    error: { error: { code: -32002 } },
    changes: { result: added(chain, chain.executed()) },
    none: { result: [] },
  }
  for (const kind of expected) expect(await ask('eth_getFilterChanges', id)).toMatchObject(answers[kind])
})

test.for(['{"watch":', '{}', 'null'])('a record of %s is a lost filter', async (rubbish) => {
  const store = createMemoryStore()
  const { ask } = replicaOn(store)
  const { result: id } = await ask('eth_newBlockFilter')
  await store.set(`filter:${id}`, new TextEncoder().encode(rubbish), 60_000)
  expect((await ask('eth_getFilterChanges', id)).error).toEqual({ code: -32000, message: 'filter not found' })
})

test('a filter of pending transactions is lost with the mempool log that it reads', async () => {
  const store = createMemoryStore()
  const { ask } = replicaOn(store)
  const { result: id } = await ask('eth_newPendingTransactionFilter')
  await store.swap('pool-ledger', await store.get('pool-ledger'), undefined, 1)
  expect((await ask('eth_getFilterChanges', id)).error.message).toBe('filter not found: the store has lost its place')
})

describeWithRedis('two replicas on one Redis', () => {
  async function usePair() {
    const redis = await useRedis()
    const settings = { redis: redis.url, redisTimeoutMs: 10_000 }
    const first = await useReplica(undefined, settings)
    return { redis, chain: first.chain, first, second: await useReplica(first.chain, settings) }
  }

  test('serve one filter in turn and at once, across a re-org', async () => {
    const { chain, first, second } = await usePair()
    const id = await first.call('eth_newFilter', { fromBlock: '0x5' })
    const pending = await second.call('eth_newPendingTransactionFilter')
    const pollBoth = async (filter: string) =>
      (await Promise.all([first, second, first, second].map(({ call }) => call('eth_getFilterChanges', filter)))).flat()
    const hash = chain.submit()
    expect(await pollBoth(pending)).toEqual([hash])
    expect(await second.call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed(5)))
    const dropped = chain.executed(8)
    chain.fork(chain.at(7), [{}, {}, {}, {}])
    await Promise.all([first.sync(), second.sync()])
    expect(await pollBoth(id)).toMatchObject([...removed(chain, dropped), ...added(chain, chain.executed(8))])
  })

  test('keep a filter where it is while Redis is full', async () => {
    const { redis, chain, first, second } = await usePair()
    const id = await first.call('eth_newFilter', { fromBlock: '0x5' })
    await redis.client.config('SET', 'maxmemory', 1)
    expect((await first.ask('eth_getFilterChanges', [id])).error).toMatchObject({
      code: -32002,
      message: expect.stringContaining('is full'),
    })
    await redis.client.config('SET', 'maxmemory', 0)
    expect(await second.call('eth_getFilterChanges', id)).toMatchObject(added(chain, chain.executed(5)))
  })

  test('fail clearly while it is down, and say that filters are lost when it is back empty', async () => {
    const { redis, first, second } = await usePair()
    const id = await first.call('eth_newBlockFilter')
    await redis.kill()
    const down = { code: -32002, message: expect.stringContaining('filters are unavailable') }
    expect((await second.ask('eth_getFilterChanges', [id])).error).toEqual(down)
    expect((await second.ask('eth_newFilter', [{}])).error).toEqual(down)
    await redis.restart()
    await expect.poll(async () => (await second.ask('eth_getFilterChanges', [id])).error.code).toBe(-32000)
  })
})
