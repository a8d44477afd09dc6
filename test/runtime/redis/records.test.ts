import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest'
import { describeWithRedis, startRedis, type TestRedis } from '../../support/redis.ts'
import { bytes, MINUTE, PREFIX, useStorage } from '../../support/redis-gateways.ts'

const LARGE = bytes('a large value '.repeat(10_000))
const KEY = `${PREFIX}key`

describeWithRedis('records in Redis', () => {
  let redis: TestRedis
  beforeAll(async () => {
    redis = await startRedis()
  })
  beforeEach(() => redis.client.flushall())
  afterAll(() => redis.close())

  test('a large value is compressed, and can still be swapped', async () => {
    const { store } = useStorage(redis.url)
    await store.set('key', LARGE, MINUTE)
    expect(await redis.client.strlen(KEY)).toBeLessThan(LARGE.length / 100)
    expect(await store.get('key')).toEqual(LARGE)
    expect(await store.swap('key', LARGE, bytes('next'), MINUTE)).toBe(true)
  })

  test('a swap to nothing leaves no key behind', async () => {
    const { store } = useStorage(redis.url)
    await store.set('key', bytes('a'), MINUTE)
    await store.swap('key', bytes('a'), undefined, MINUTE)
    expect(await redis.client.exists(KEY)).toBe(0)
  })

  test('a counter keeps the expiry of its first use, and starts again if it is rubbish', async () => {
    const { store } = useStorage(redis.url)
    expect([await store.add('key', 2, MINUTE), await store.add('key', 3, 10 * MINUTE)]).toEqual([2, 5])
    expect(await redis.client.pttl(KEY)).toBeLessThanOrEqual(MINUTE)
    await redis.client.set(KEY, 'rubbish')
    expect(await store.add('key', 4, MINUTE)).toBe(4)
    expect(await redis.client.pttl(KEY)).toBeGreaterThan(0)
  })

  const damages: Record<string, () => Promise<unknown>> = {
    overwritten: () => redis.client.set(KEY, 'rubbish'),
    emptied: () => redis.client.set(KEY, ''),
    'changed in one byte': () => redis.client.setrange(KEY, 30, '\x7f'),
    'cut short': async () => redis.client.set(KEY, await redis.client.getrangeBuffer(KEY, 0, -2)),
    "replaced by another key's": () => redis.client.rename(`${PREFIX}other`, KEY),
    'of another type': () => redis.client.multi().del(KEY).lpush(KEY, 'item').exec(),
  }

  test.each(Object.keys(damages))('a value that is %s is dropped', async (damage) => {
    const { store } = useStorage(redis.url)
    for (const value of [bytes('a small value of some bytes'), LARGE]) {
      async function spoil() {
        await Promise.all([store.set('key', value, MINUTE), store.set('other', value, MINUTE)])
        await damages[damage]()
      }
      await spoil()
      expect(await store.get('key')).toBeUndefined()
      expect(await redis.client.exists(KEY)).toBe(0)
      await spoil()
      expect(await store.swap('key', undefined, bytes('anew'), MINUTE)).toBe(true)
    }
  })
})
