import { expect, onTestFinished, test, vi } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { hashOf, useStorage } from '../../support/redis-gateways.ts'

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

describeWithRedis('an idle replica', () => {
  test('reads every copy of both records of filled ranges once, and then one of each a minute', async () => {
    const { history, send } = useStorage((await useRedis()).url)
    send.mockResolvedValue(null)
    vi.useFakeTimers()
    onTestFinished(() => void vi.useRealTimers())
    const stopping = new AbortController()
    const watching = history.watch(stopping.signal)
    await vi.advanceTimersByTimeAsync(8.5 * 60_000)
    stopping.abort()
    await watching
    const keys = send.mock.calls.flatMap(([command, key]) => (command === 'get' ? key : []))
    expect([keys.length, new Set(keys.slice(16)).size]).toEqual([32, 16])
  })
})
