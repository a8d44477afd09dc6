import { expect, test } from 'vitest'
import { sliceOf } from '../../../src/indexer/redis/buckets.ts'
import { span } from '../../../src/support/index.ts'
import { describeWithRedis, type TestRedis, useRedis } from '../../support/redis.ts'
import { hashOf, PREFIX, useStorage } from '../../support/redis-gateways.ts'

const HASH = hashOf(7)
const BUCKET = `${PREFIX}index:bucket:${sliceOf('hashes', HASH)}`
const LINE = HASH.slice(5, 8)
const LOST = /index has been lost.*index --from 0 --to 99/

const entries = (from: number, to: number) => span(from, to).map((height) => ({ key: hashOf(height), height }))

async function useFilled() {
  const redis = await useRedis()
  const storage = useStorage(redis.url)
  await storage.history.write('hashes', [0, 99], entries(0, 99))
  await storage.history.markFilled('hashes', [0, 99])
  return { ...storage, redis }
}

describeWithRedis('the hash archive', () => {
  test('gives every height at which a hash was seen, and notes a tipset in one round trip', async () => {
    const redis = await useRedis()
    const { archive, send } = useStorage(redis.url)
    const hashes = span(1, 200).map(hashOf)
    redis.freeze()
    const adding = archive.add(5, hashes)
    await expect.poll(() => send.mock.calls.length).toBe(16)
    redis.thaw()
    await adding
    expect(send).toHaveBeenCalledTimes(16)
    await archive.add(9, [HASH])
    expect([await archive.find(HASH), await archive.find(hashOf(8)), await archive.find(hashOf(0))]).toEqual([
      [5, 9],
      [5],
      [],
    ])
  })

  test('says none while Redis is flushed or down, if no history was filled', async () => {
    const redis = await useRedis()
    const { archive } = useStorage(redis.url)
    await archive.add(5, [HASH])
    await redis.client.flushall()
    expect(await archive.find(HASH)).toEqual([])
    await redis.kill()
    expect(await archive.find(HASH)).toEqual([])
  })

  test('finds filled history, however often and in whatever pieces it was written', async () => {
    const { redis, history } = await useFilled()
    const size = await redis.client.hstrlen(BUCKET, LINE)
    await Promise.all([
      history.write('hashes', [0, 99], entries(0, 99)),
      history.write('hashes', [200, 299], [{ key: HASH, height: 250 }]),
    ])
    expect(await redis.client.hstrlen(BUCKET, LINE)).toBe(size + 8)
    expect(await history.missing('hashes', [50, 310])).toEqual([
      [100, 199],
      [300, 310],
    ])
    const { archive } = useStorage(redis.url)
    expect(await archive.find(HASH)).toEqual([7, 250])
    expect(await archive.find(hashOf('unknown'))).toEqual([])
  })

  const losses: Record<string, (client: TestRedis['client']) => Promise<unknown>> = {
    evicted: (client) => client.del(BUCKET),
    overwritten: (client) => client.set(BUCKET, 'rubbish'),
    'short of a line': (client) => client.hdel(BUCKET, LINE),
    'changed in a line': (client) => client.hset(BUCKET, LINE, '01234567abcdefgh'),
    'without its sentinel': (client) => client.hdel(BUCKET, 'covers'),
    'evicted with most of the record': (client) =>
      client.del(BUCKET, ...span(0, 6).map((n) => `${PREFIX}index:filled:${n}`)),
  }

  test.each(Object.keys(losses))('rejects, even in a new replica, when a bucket is %s', async (loss) => {
    const { redis, history } = await useFilled()
    await losses[loss](redis.client)
    const { archive } = useStorage(redis.url)
    await expect(archive.find(HASH)).rejects.toThrow(LOST)
    expect(await archive.find(hashOf('unknown'))).toEqual([])

    await losses[loss](redis.client)
    await history.write('hashes', [100, 109], entries(100, 109))
    await expect(archive.find(HASH)).rejects.toThrow(LOST)
    expect(await history.missing('hashes', [0, 109], true)).toEqual([[0, 99]])
    await history.write('hashes', [0, 99], entries(0, 99))
    expect(await archive.find(HASH)).toEqual([7])
  })

  test('rejects when a bucket has gone back to an earlier state', async () => {
    const { redis, history, archive } = await useFilled()
    const later = hashOf(150)
    const key = `${PREFIX}index:bucket:${sliceOf('hashes', later)}`
    const earlier = await redis.client.dumpBuffer(key)
    await history.write('hashes', [100, 199], entries(100, 199))
    await history.markFilled('hashes', [100, 199])
    await redis.client.restore(key, 0, earlier, 'REPLACE')
    await expect(archive.find(later)).rejects.toThrow('--from 100 --to 199')
  })

  test('remembers what was filled when Redis is flushed or down', async () => {
    const { redis } = await useFilled()
    const { archive, history } = useStorage(redis.url)
    await history.refresh()
    await redis.client.flushall()
    await archive.add(6, [HASH])
    await expect(archive.find(HASH)).rejects.toThrow(LOST)
    await redis.kill()
    await expect(archive.find(HASH)).rejects.toThrow('(Redis) is unavailable')
  })
})
