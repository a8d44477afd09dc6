import { expect, test } from 'vitest'
import { sliceOf } from '../../../src/indexer/redis/buckets.ts'
import { span } from '../../../src/support/index.ts'
import { describeWithRedis, type TestRedis, useRedis } from '../../support/redis.ts'
import { hashOf, PREFIX, useStorage } from '../../support/redis-gateways.ts'

const HASH = hashOf(7)
const BUCKET = `${PREFIX}index:bucket:${sliceOf('hashes', HASH)}`
const LINE = HASH.slice(5, 8)
const coveredFor = async ({ search }, hash) =>
  (await search({ kind: 'hashes', conditions: [[hash]] }, [0, 999])).covered

const entries = (from: number, to: number) => span(from, to).map((height) => ({ key: hashOf(height), height }))

async function useFilled() {
  const redis = await useRedis()
  const storage = useStorage(redis.url)
  await storage.write('hashes', [0, 99], entries(0, 99))
  return { ...storage, redis }
}

describeWithRedis('hashes in Redis', () => {
  test('gives every height at which a hash was seen, and notes a tipset in one round trip', async () => {
    const redis = await useRedis()
    const { history, find, send } = useStorage(redis.url)
    const hashes = span(1, 200).map(hashOf)
    redis.freeze()
    const adding = history.note(5, hashes)
    await expect.poll(() => send.mock.calls.length).toBe(16)
    redis.thaw()
    await adding
    expect(send).toHaveBeenCalledTimes(16)
    await history.note(9, [HASH])
    expect([await find(HASH), await find(hashOf(8)), await find(hashOf(0))]).toEqual([[5, 9], [5], []])
  })

  test('finds filled history, however often and in whatever pieces it was written', async () => {
    const { redis, write } = await useFilled()
    const size = await redis.client.hstrlen(BUCKET, LINE)
    await Promise.all([
      write('hashes', [0, 99], entries(0, 99)),
      write('hashes', [200, 299], [{ key: HASH, height: 250 }]),
    ])
    expect(await redis.client.hstrlen(BUCKET, LINE)).toBe(size + 8)
    const { find, search } = useStorage(redis.url)
    expect(await coveredFor({ search }, HASH)).toEqual([
      [0, 99],
      [200, 299],
    ])
    expect(await find(HASH)).toEqual([7, 250])
    expect(await find(hashOf('unknown'))).toEqual([])
  })

  const losses: Record<string, (client: TestRedis['client']) => Promise<unknown>> = {
    evicted: (client) => client.del(BUCKET),
    overwritten: (client) => client.set(BUCKET, 'rubbish'),
    'short of a line': (client) => client.hdel(BUCKET, LINE),
    'changed in a line': (client) => client.hset(BUCKET, LINE, '01234567abcdefgh'),
    'without its sentinel': (client) => client.hdel(BUCKET, 'covers'),
    'evicted with most of the record': (client) =>
      client.del(BUCKET, ...span(0, 6).map((n) => `${PREFIX}index:kinds:${n}`)),
  }

  test.each(Object.keys(losses))(
    'are promised and not covered, even in a new replica, when a bucket is %s',
    async (loss) => {
      const { redis, write } = await useFilled()
      await losses[loss](redis.client)
      const replica = useStorage(redis.url)
      await replica.history.refresh()
      expect(await replica.history.promisedHashes()).toEqual({ kind: 'hashes', from: 0 })
      expect([await coveredFor(replica, HASH), await coveredFor(replica, hashOf('unknown'))]).toEqual([[], [[0, 99]]])

      await losses[loss](redis.client)
      await write('hashes', [100, 109], entries(100, 109))
      expect(await coveredFor(replica, HASH)).toEqual([[100, 109]])
      await write('hashes', [0, 99], entries(0, 99))
      expect([await replica.find(HASH), await coveredFor(replica, HASH)]).toEqual([[7], [[0, 109]]])
    },
  )

  test('are not covered where a bucket has gone back to an earlier state', async () => {
    const { redis, write, search } = await useFilled()
    const later = hashOf(150)
    const key = `${PREFIX}index:bucket:${sliceOf('hashes', later)}`
    const earlier = await redis.client.dumpBuffer(key)
    await write('hashes', [100, 199], entries(100, 199))
    await redis.client.restore(key, 0, earlier, 'REPLACE')
    expect(await coveredFor({ search }, later)).toEqual([[0, 99]])
  })
})
