import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import type { Store } from '../../src/store/index.ts'
import { createMemoryStore } from '../../src/store/memory.ts'
import { span } from '../../src/support/index.ts'
import { describeWithRedis, startRedis } from '../support/redis.ts'
import { bytes, MINUTE, useStorage } from '../support/redis-gateways.ts'
import { startWorkerdAround } from '../support/worker/around.ts'

/** What every Store must do. Each call of `open` stands for another replica on the same store. */
function storeContract(open: () => Store) {
  const newKey = () => crypto.randomUUID()

  test.each([0, 1, 2047, 2048, 60_000])('a value of %i random bytes comes back, on any replica', async (length) => {
    const [key, value] = [newKey(), crypto.getRandomValues(new Uint8Array(length))]
    await open().set(key, value, MINUTE)
    expect(await open().get(key)).toEqual(value)
    expect(await open().get(newKey())).toBeUndefined()
  })

  test('a swap needs the value that is there', async () => {
    const [store, key] = [open(), newKey()]
    expect(await store.swap(key, bytes('a'), bytes('b'), MINUTE)).toBe(false)
    expect(await store.swap(key, undefined, bytes('a'), MINUTE)).toBe(true)
    expect(await store.swap(key, undefined, bytes('b'), MINUTE)).toBe(false)
    expect(await store.swap(key, bytes('b'), undefined, MINUTE)).toBe(false)
    expect(await store.get(key)).toEqual(bytes('a'))
    expect(await store.swap(key, bytes('a'), undefined, MINUTE)).toBe(true)
    expect(await store.get(key)).toBeUndefined()
  })

  test('of replicas that swap at once, one wins', async () => {
    const [stores, key] = [span(1, 8).map(open), newKey()]
    await stores[0].set(key, bytes('start'), MINUTE)
    const won = await Promise.all(stores.map((store, at) => store.swap(key, bytes('start'), bytes(`${at}`), MINUTE)))
    expect(won.filter(Boolean)).toHaveLength(1)
    expect(await stores[0].get(key)).toEqual(bytes(`${won.indexOf(true)}`))
  })

  test('a counter loses nothing that replicas add at once, and can go down', async () => {
    const [stores, key] = [span(1, 4).map(open), newKey()]
    const sums = await Promise.all(stores.map((store) => store.add(key, 2, MINUTE)))
    expect(sums.sort()).toEqual([2, 4, 6, 8])
    expect(await stores[0].add(key, -9, MINUTE)).toBe(-1)
  })

  test('values expire, and a counter keeps the expiry of its first use', async () => {
    const [store, set, swapped, counter] = [open(), newKey(), newKey(), newKey()]
    await Promise.all([store.set(set, bytes('a'), 50), store.swap(swapped, undefined, bytes('a'), 50)])
    await store.add(counter, 5, 50)
    const read = () => Promise.all([store.get(set), store.get(swapped), store.add(counter, 0, MINUTE)])
    await expect.poll(read).toEqual([undefined, undefined, 0])
  })
}

describe('the memory store', () => {
  const store = createMemoryStore()
  storeContract(() => store)
})

describeWithRedis('the Redis store', () => {
  let redis
  beforeAll(async () => {
    redis = await startRedis()
  })
  afterAll(() => redis.close())
  storeContract(() => useStorage(redis.url).store)
})

describe('the Durable Object store', () => {
  let workerd
  beforeAll(async () => {
    workerd = await startWorkerdAround('store.js')
  })
  afterAll(() => workerd.close())

  const remote =
    (operation: string) =>
    async (...args) => {
      const body = JSON.stringify(args.map((arg) => (arg instanceof Uint8Array ? [...arg] : arg)))
      const { result } = await (await fetch(`${workerd.url}/${operation}`, { method: 'POST', body })).json()
      return Array.isArray(result) ? Uint8Array.from(result) : result
    }
  storeContract(() => ({ get: remote('get'), set: remote('set'), swap: remote('swap'), add: remote('add') }))
})
