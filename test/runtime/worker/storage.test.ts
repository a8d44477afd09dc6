import { expect, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { useReplica } from '../../support/follow.ts'
import { grow, logsIn, useIndexed } from '../../support/indexer.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { useSyntheticNode } from '../../support/worker/synthetic.ts'
import { PATIENT, useWorkerOn } from '../../support/worker/worker.ts'

const RECEIPTS = 'Filecoin.ChainGetParentReceipts'
const hex = (height: number) => `0x${height.toString(16)}`
const objectsIn = (calls: Record<string, number>) =>
  Object.keys(calls).filter((name) => /^(cache:|records:|follower)/.test(name))

test('a block comes from memory, then from the Cache API, and only then from an object', async () => {
  const { url, takeCalls } = await useSyntheticNode({ epochs: 10 })
  const worker = await useWorkerOn(url, { pollMs: 600_000 })
  const read = () => worker.call('eth_getBlockByNumber', '0x5', true)
  const block = await read()
  await worker.takeSeen()
  expect(await read()).toEqual(block)
  expect((await worker.takeSeen()).calls).toEqual({})

  await worker.forget()
  takeCalls()
  expect(await read()).toEqual(block)
  const { calls, cacheOrigins } = await worker.takeSeen()
  expect(calls['cache.match']).toBeGreaterThan(0)
  expect(cacheOrigins).toEqual([worker.url])
  expect(objectsIn(calls)).toEqual([])
  expect(takeCalls()[RECEIPTS]).toBeUndefined()
})

test('another data centre reads from the objects, and from more than one', async () => {
  const { url, takeCalls } = await useSyntheticNode({ epochs: 30 })
  const worker = await useWorkerOn(url)
  const read = () => Promise.all(span(1, 20).map((height) => worker.call('eth_getBlockReceipts', hex(height))))
  const receipts = await read()
  await worker.takeSeen()
  await worker.moveElsewhere()
  takeCalls()
  expect(await read()).toEqual(receipts)
  expect(takeCalls()[RECEIPTS]).toBeUndefined()
  expect(objectsIn((await worker.takeSeen()).calls).sort()).toEqual(['cache:0', 'cache:1', 'cache:2', 'cache:3'])
})

test('a full object drops its oldest values', async () => {
  const { url, takeCalls } = await useSyntheticNode({ epochs: 17, transactions: 100 })
  const worker = await useWorkerOn(url, { shards: 1, shardMb: 1 })
  const read = (height: number) => worker.call('eth_getBlockByNumber', hex(height), true)
  for (const height of span(1, 16)) await read(height)
  await worker.moveElsewhere()
  takeCalls()
  await read(16)
  expect(takeCalls()[RECEIPTS]).toBeUndefined()
  expect((await read(1)).transactions).toHaveLength(100)
  expect(takeCalls()[RECEIPTS]).toBe(1)
})

test('a hash that one isolate has listed is found by another, however old', async () => {
  const { url } = await useSyntheticNode({ epochs: 100 })
  const worker = await useWorkerOn(url, { indexWindow: 10 })
  const { transactions } = await worker.call('eth_getBlockByNumber', '0x5', false)
  await worker.moveElsewhere()
  expect(await worker.call('eth_getTransactionByHash', transactions[0])).toMatchObject({ blockNumber: '0x5' })
})

test('isolates count a rate limit together', async () => {
  const { url } = await useSyntheticNode()
  const worker = await useWorkerOn(url, { rateLimit: 2 })
  async function askAnew() {
    await worker.forget()
    return (await worker.ask('eth_blockNumber')).error?.message
  }
  await expect.poll(askAnew).toContain('rate limit exceeded')
})

test('a rate limit takes one call to an object for each twentieth of it that is spent', async () => {
  const { url } = await useSyntheticNode()
  const worker = await useWorkerOn(url, { rateLimit: 400 })
  await Promise.all(span(1, 50).map(() => worker.call('eth_chainId')))
  const { calls } = await worker.takeSeen()
  const counted = objectsIn(calls).reduce((sum, name) => sum + calls[name], 0)
  // The count starts again if the minute turns.
  expect([1, 2]).toContain(counted)
})

describeWithRedis('with Redis', () => {
  test('a Worker and a Node replica share translations, hashes and filters', async () => {
    const redis = await useRedis({ password: 'sesame' })
    const { chain, url, takeCalls } = await useSyntheticNode({ epochs: 100 })
    const settings = { ...PATIENT, redis: redis.url, indexWindow: 0 }
    const [worker, replica] = [await useWorkerOn(url, settings), await useReplica(chain, settings)]

    const fromNode = await replica.call('eth_getBlockByNumber', '0x5', false)
    await expect.poll(() => redis.client.keys(`*:summary:${fromNode.hash}`)).toHaveLength(1)
    expect(await worker.call('eth_getBlockByNumber', '0x5', false)).toEqual(fromNode)
    expect(takeCalls()[RECEIPTS]).toBeUndefined()
    expect(await worker.call('eth_getTransactionByHash', fromNode.transactions[0])).toMatchObject({
      blockNumber: '0x5',
    })
    const fromWorker = await worker.call('eth_getBlockByNumber', '0x6', false)
    expect(await replica.call('eth_getTransactionByHash', fromWorker.transactions[0])).toMatchObject({
      blockNumber: '0x6',
    })

    const filter = await worker.call('eth_newBlockFilter')
    const executed = chain.head()
    chain.extend()
    await expect.poll(() => replica.call('eth_getFilterChanges', filter)).toEqual([executed.hash])
    expect(await worker.call('eth_getFilterChanges', filter)).toEqual([])
    expect(objectsIn((await worker.takeSeen()).calls).filter((name) => name !== 'follower')).toEqual([])
  })

  test("a Worker finds logs by Redis's history and the Follower's window, and the Follower extends the history", async () => {
    const redis = await useRedis()
    const { chain, url } = await useSyntheticNode({ epochs: 0 })
    grow(chain, 1000)
    const replica = useIndexed(chain, { redis: redis.url })
    await replica.fillHistory(['logs'])
    grow(chain, 200)
    const settings = {
      ...PATIENT,
      redis: redis.url,
      indexWindow: 60,
      maxLogRange: 20,
      indexRate: 1e6,
      indexWaitMs: 60_000,
    }
    const worker = await useWorkerOn(url, settings)
    for (const filter of [{ fromBlock: 1140 }, { fromBlock: 0, toBlock: 100 }])
      expect(await worker.call('eth_getLogs', filter)).toMatchObject(logsIn(chain, filter))
    await expect.poll(() => replica.missing('logs', [0, 256])).toEqual([])
  })

  test('no connection is left open, and reads go on without it', async () => {
    const redis = await useRedis()
    const { url } = await useSyntheticNode({ epochs: 30 })
    const worker = await useWorkerOn(url, { redis: redis.url })
    expect(await worker.call('eth_getTransactionReceipt', `0x${'77'.repeat(32)}`)).toBeNull()
    await expect.poll(() => redis.client.info('clients')).toContain('connected_clients:1\r')

    await redis.kill()
    expect(await worker.call('eth_getBlockByNumber', '0x7', false)).toMatchObject({ number: '0x7' })
    expect((await worker.ask('eth_newBlockFilter')).error.message).toContain('filters are unavailable')
    await redis.restart()
    await expect.poll(() => worker.call('eth_newBlockFilter')).toMatch(/^0x/)
  })
})
