import { expect, test, vi } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import { createRedisStorage } from '../../../src/store/redis/index.ts'
import { sleep, span } from '../../../src/support/index.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { hashOf, useStorage } from '../../support/redis-gateways.ts'
import { onFastClock } from '../../support/simulation/clock.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

const HASH = hashOf(7)

describeWithRedis('a Redis that refuses commands', () => {
  test('is not written past maxmemory, and keeps the heights that it has', async () => {
    const redis = await useRedis()
    const { history, find } = useStorage(redis.url)
    await history.note(5, [HASH])
    await redis.client.config('SET', 'maxmemory', 1)
    await expect(history.note(6, span(1, 200).map(hashOf))).rejects.toThrow('unavailable')
    expect(await find(HASH)).toEqual([5])
    expect(await redis.client.dbsize()).toBe(1)
  })

  test('still has a key of the wrong type replaced', async () => {
    const redis = await useRedis()
    const { history, find } = useStorage(redis.url)
    await history.note(5, [HASH])
    await redis.client.set((await redis.client.keys('*'))[0], 'rubbish')
    await history.note(6, [HASH])
    expect(await find(HASH)).toEqual([6])
  })

  test('keeps filled history that the gateway may not read', async () => {
    const redis = await useRedis()
    const { write, find } = useStorage(redis.url)
    await write('hashes', [0, 9], [{ key: HASH, height: 7 }])
    await redis.client.acl('SETUSER', 'default', '-hget')
    await expect(find(HASH)).rejects.toThrow('unavailable')
    await redis.client.acl('SETUSER', 'default', '+hget')
    expect(await find(HASH)).toEqual([7])
  })
})

test('an idle replica reads every copy of the record of filled ranges once, and then one a minute', () =>
  onFastClock(async () => {
    const send = vi.fn(async (..._) => null)
    const storage = (...args) => createRedisStorage(...args, () => ({ send }))
    const runtime = { fetch: createSyntheticNode(createSyntheticChain()).fetch }
    const gateway = createGateway({ upstream: 'http://127.0.0.1:1', indexWindow: 0 }, { runtime, storage })
    gateway.start()
    await sleep(8.5 * 60_000)
    await gateway.close()
    const keys = send.mock.calls.flatMap(([command, key]) => (command === 'get' && key.includes(':index:') ? key : []))
    expect([keys.length, new Set(keys.slice(16)).size]).toEqual([24, 8])
  }))
