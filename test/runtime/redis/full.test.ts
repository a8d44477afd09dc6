import { expect, onTestFinished, test, vi } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { hashOf, useStorage } from '../../support/redis-gateways.ts'

const HASH = hashOf(7)

describeWithRedis('a Redis that refuses commands', () => {
  test('is not written past maxmemory, and keeps the heights that it has', async () => {
    const redis = await useRedis()
    const { archive } = useStorage(redis.url)
    await archive.add(5, [HASH])
    await redis.client.config('SET', 'maxmemory', 1)
    await expect(archive.add(6, span(1, 200).map(hashOf))).rejects.toThrow('unavailable')
    expect(await archive.find(HASH)).toEqual([5])
    expect(await redis.client.dbsize()).toBe(1)
  })

  test('still has a key of the wrong type replaced', async () => {
    const redis = await useRedis()
    const { archive } = useStorage(redis.url)
    await archive.add(5, [HASH])
    await redis.client.set((await redis.client.keys('*'))[0], 'rubbish')
    await archive.add(6, [HASH])
    expect(await archive.find(HASH)).toEqual([6])
  })

  test('keeps filled history that the gateway may not read', async () => {
    const redis = await useRedis()
    const { archive, history } = useStorage(redis.url)
    await history.write('hashes', [0, 9], [{ key: HASH, height: 7 }])
    await history.markFilled('hashes', [0, 9])
    await redis.client.acl('SETUSER', 'default', '-hget')
    await expect(archive.find(HASH)).rejects.toThrow('unavailable')
    await redis.client.acl('SETUSER', 'default', '+hget')
    expect(await archive.find(HASH)).toEqual([7])
  })
})

describeWithRedis('an idle replica', () => {
  test('reads every copy of both records of filled ranges once, and then one of each a minute', async () => {
    const { watchFilled, send } = useStorage((await useRedis()).url)
    send.mockResolvedValue(null)
    vi.useFakeTimers()
    onTestFinished(() => void vi.useRealTimers())
    const stopping = new AbortController()
    const watching = watchFilled(stopping.signal)
    await vi.advanceTimersByTimeAsync(8.5 * 60_000)
    stopping.abort()
    await watching
    const keys = send.mock.calls.map(([, key]) => key)
    expect([keys.length, new Set(keys.slice(16)).size]).toEqual([32, 16])
  })
})
