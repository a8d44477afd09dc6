import { inspect } from 'node:util'
import { expect, test } from 'vitest'
import { examineRedis } from '../../../src/cli/doctor/redis.ts'
import { span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'
import { describeWithRedis, type TestRedis, useRedis } from '../../support/redis.ts'
import { bytes, hashOf, MINUTE, PATIENT, useStorage } from '../../support/redis-gateways.ts'

const UNAVAILABLE = { code: -32002, message: "the gateway's store (Redis) is unavailable; try again shortly" }
const HASTY = { redisTimeoutMs: 50 }

describeWithRedis('a Redis that fails', () => {
  const failures: Record<string, (redis: TestRedis) => unknown> = {
    dead: (redis) => redis.kill(),
    frozen: (redis) => redis.freeze(),
    'out of memory': (redis) => redis.client.config('SET', 'maxmemory', 1),
    evicting: (redis) => redis.client.config('SET', 'maxmemory-policy', 'allkeys-random', 'maxmemory', '1200kb'),
  }

  test.each(Object.keys(failures))('leaves every answer right when it is %s', async (failure) => {
    const redis = await useRedis()
    const gateway = await useGateway({ settings: { redis: redis.url } })
    await failures[failure](redis)
    for (const name of ['transfer1559', 'tokenAirdrop', 'revertString', 'shared3'] as const) {
      const { hash } = scenario.transactions[name]
      const { blockHash, gasUsed, logs } = lotus('eth_getTransactionReceipt', hash)
      expect(await gateway.call('eth_getTransactionReceipt', hash)).toMatchObject({ blockHash, gasUsed, logs })
    }
    expect(await gateway.call('eth_getTransactionReceipt', hashOf('unknown'))).toBeNull()
  })

  test('has its corrupt values made again', async () => {
    const redis = await useRedis()
    const settings = { redis: redis.url, indexWindow: 0, ...PATIENT }
    const first = await useGateway({ settings })
    const block = await first.call('eth_getBlockByNumber', scenario.blocks.tokens, true)
    await expect.poll(() => redis.client.keys(`*:tipset:${block.hash}`)).toEqual([expect.not.stringContaining('claim')])
    const [key] = await redis.client.keys(`*:tipset:${block.hash}`)
    for (const each of await redis.client.keys('*')) await redis.client.set(each, 'rubbish')

    const second = await useGateway({ settings })
    expect(await second.call('eth_getBlockByNumber', scenario.blocks.tokens, true)).toEqual(block)
    await expect.poll(() => redis.client.strlen(key)).toBeGreaterThan(100)
  })

  test('makes store calls reject clearly, and is used again when it is back', async () => {
    const redis = await useRedis()
    const { store, isHealthy, log } = useStorage(redis.url)
    await store.set('key', bytes('a'), MINUTE)
    await redis.kill()
    const calls = [
      store.get('key'),
      store.set('key', bytes('b'), MINUTE),
      store.swap('key', bytes('a'), bytes('b'), MINUTE),
      store.add('count', 1, MINUTE),
    ]
    await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject(UNAVAILABLE)))
    expect(isHealthy()).toBe(false)
    expect(log.warn).toHaveBeenCalledOnce()

    await redis.restart()
    await expect.poll(() => store.swap('key', undefined, bytes('c'), MINUTE)).toBe(true)
    expect(isHealthy()).toBe(true)
  })

  test('is sent only probes once it has been too slow, until it answers one', async () => {
    const redis = await useRedis()
    const { shared, send } = useStorage(redis.url, HASTY)
    await expect.poll(() => shared.set('key', bytes('a'), MINUTE)).toBeUndefined()
    redis.freeze()
    await expect(shared.get('key')).rejects.toMatchObject(UNAVAILABLE)
    send.mockClear()
    for (const _ of span(1, 50)) await expect(shared.get('key')).rejects.toMatchObject(UNAVAILABLE)
    expect(send.mock.calls.filter(([command]) => command !== 'exists')).toEqual([])

    redis.thaw()
    await expect.poll(() => shared.get('key')).toEqual(bytes('a'))
  })

  test('is unhealthy from a write that it refuses until one that it takes, whatever it reads', async () => {
    const redis = await useRedis()
    const { store, isHealthy, log } = useStorage(redis.url)
    await store.add('count', 5, MINUTE)
    await redis.client.config('SET', 'maxmemory', 1)
    await expect(store.add('count', 1, MINUTE)).rejects.toMatchObject(UNAVAILABLE)
    expect([await store.get('key'), await store.swap('key', bytes('a'), bytes('b'), MINUTE)]).toEqual([
      undefined,
      false,
    ])
    expect([isHealthy(), log.info.mock.calls]).toEqual([false, []])
    expect(log.warn.mock.calls).toEqual([[{ error: expect.stringContaining('OOM') }, 'Redis is failing']])

    await redis.client.config('SET', 'maxmemory', 0)
    await store.set('key', bytes('a'), MINUTE)
    expect([isHealthy(), await store.add('count', 1, MINUTE)]).toEqual([true, 6])
  })

  test('is not written in database 0 when it lacks the one in the URL', async () => {
    const redis = await useRedis()
    const { store, isHealthy, log } = useStorage(`${redis.url}/99`)
    for (const _ of span(1, 2)) await expect(store.set('key', bytes('a'), MINUTE)).rejects.toMatchObject(UNAVAILABLE)
    expect([isHealthy(), await redis.client.dbsize()]).toEqual([false, 0])
    expect(log.warn.mock.calls[0][0].error).toBe('cannot use database 99: ERR DB index is out of range')
    expect((await examineRedis(`${redis.url}/99`, 1000)).findings).toMatchObject([
      { verdict: 'fails', remedy: expect.stringContaining('a database that the server has') },
    ])

    const other = useStorage(`127.0.0.1:${redis.port}/3`).store
    await other.get('key')
    await redis.restart()
    await expect.poll(() => other.set('key', bytes('a'), MINUTE)).toBeUndefined()
    expect((await redis.client.info('keyspace')).match(/db\d+/g)).toEqual(['db3'])
  })

  test.each([
    ['refuses the password', { password: 'the-right-one' }, 'WRONGPASS'],
    ['quotes the password', { config: ['rename-command AUTH ""'] }, 'unknown command'],
  ])('names the cause but not the password when it %s', async (_, options, cause) => {
    const redis = await useRedis(options)
    const { store, log } = useStorage(`redis://:hunter2@127.0.0.1:${redis.port}`)
    const error = await store.get('key').catch((error) => error)
    const told = inspect([error, log.warn.mock.calls], { depth: 10 })
    expect(error).toMatchObject(UNAVAILABLE)
    expect(told).toContain(cause)
    expect(told).not.toContain('hunter2')
  })
})
