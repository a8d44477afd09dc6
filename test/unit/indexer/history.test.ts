import fc from 'fast-check'
import { expect, test } from 'vitest'
import { FINALITY } from '../../../src/chain/view.ts'
import { includes, union } from '../../../src/indexer/ranges.ts'
import { SEGMENT } from '../../../src/indexer/redis/buckets.ts'
import { span } from '../../../src/support/index.ts'
import { createSparseChain, grow, logsIn, NEVER, useIndexed } from '../../support/indexer.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { hashOf, useStorage } from '../../support/redis-gateways.ts'
import { CONTRACTS } from '../../support/synthetic-chain.ts'

const filter = { fromBlock: 0, toBlock: 300, address: CONTRACTS[1] }

/** A chain whose first epochs are final and filled, and a way to start replicas on it. */
async function useHistory(kinds, final = 300) {
  const redis = await useRedis()
  const chain = createSparseChain(FINALITY + final, 25)
  const replica = (more = {}) => useIndexed(chain, { redis: redis.url, maxLogRange: 20, indexWindow: 0, ...more })
  await replica().fillHistory(kinds)
  const keysOf = (kind) => redis.client.keys(`*:index:{${kind}:*`)
  return { redis, chain, replica, keysOf }
}

describeWithRedis('history in Redis', () => {
  test('gives the epochs that hold a key of each condition, across segments', async () => {
    const redis = await useRedis()
    const { write, search } = useStorage(redis.url)
    const height = fc
      .tuple(fc.nat(3), fc.integer({ min: -2, max: 2 }))
      .map(([at, by]) => Math.max(0, at * SEGMENT + by))
    const range = fc.tuple(height, height).map((ends) => ends.sort((a, b) => a - b))
    const key = fc.nat(3).map(hashOf)
    const property = fc.asyncProperty(
      fc.array(fc.record({ key, height }), { minLength: 30, maxLength: 60 }),
      fc.array(range, { maxLength: 3 }),
      fc.array(fc.array(key, { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 3 }),
      async (entries, filled, conditions) => {
        await redis.client.flushall()
        for (const part of filled) await write('accounts', part, entries)
        const holds = (at) =>
          conditions.every((keys) => entries.some((own) => own.height === at && keys.includes(own.key)))
        const expected = entries.map((own) => own.height).filter((at) => includes(filled, at) && holds(at))
        const { covered, heights } = await search({ kind: 'accounts', conditions }, [0, 4 * SEGMENT])
        expect([covered, new Set(heights)]).toEqual([union(filled), new Set(expected)])
      },
    )
    await fc.assert(property, { seed: 17, numRuns: 8 })
  })

  test('does not read a key that most epochs have, where few hints are left', async () => {
    const { write, search } = useStorage((await useRedis()).url)
    const [rare, common] = ['rare', 'common'].map(hashOf)
    const at = (key, heights) => heights.map((height) => ({ key, height }))
    const entries = [
      ...at(common, [...span(100, 40_000), SEGMENT + 2]),
      ...at(rare, [1, 200, SEGMENT + 1, SEGMENT + 2]),
    ]
    await write('logs', [0, 2 * SEGMENT - 1], entries)
    const { heights } = await search({ kind: 'logs', conditions: [[rare], [common]] }, [0, 2 * SEGMENT])
    expect(new Set(heights)).toEqual(new Set([1, 200, SEGMENT + 2]))
  })

  test('serves a new replica, which refuses what is lost, mends it, and catches up after a day', async () => {
    const { redis, chain, replica, keysOf } = await useHistory(['logs'], 520)
    const { call, index, missing, tipsetsRead } = replica()
    expect(await call('eth_getLogs', filter)).toMatchObject(logsIn(chain, filter))
    expect(tipsetsRead()).toBe(3)
    await index.extender.extend(NEVER)
    expect(index.extender.isDue()).toBe(false)

    await redis.client.del(await keysOf('logs'))
    const other = { ...filter, toBlock: 256, address: CONTRACTS[2] }
    expect((await call('eth_getLogs', other)).message).toMatch(/which has no logs.*index --from 0\. Try/)
    expect(index.extender.isDue()).toBe(true)
    await index.extender.extend(NEVER)
    expect(await call('eth_getLogs', other)).toMatchObject(logsIn(chain, other))

    grow(chain, 600)
    const restarted = replica()
    await restarted.head.refresh()
    expect(restarted.index.extender.isDue()).toBe(true)
    await restarted.index.extender.extend(NEVER)
    expect(await missing('logs', [0, 2000])).toEqual([[1025, 2000]])

    await redis.kill()
    expect((await call('eth_getLogs', { ...filter, toBlock: 299 })).message).toContain('(Redis) is unavailable')
    expect(await call('eth_getLogs', { fromBlock: 40, toBlock: 60 })).toHaveLength(1)
  })

  test('after a flush, a hash that had been filled is an error on a new replica too', async () => {
    const { redis, chain, replica } = await useHistory(['eth-hashes'], 520)
    const receiptOn = ({ call }) => call('eth_getTransactionReceipt', chain.hashesOf(chain.at(25))[0])
    const lost = { code: -32002, message: expect.stringContaining('fevm-gateway index --from 0') }
    const old = replica({ indexFrom: 0, indexWindow: FINALITY })
    expect(await old.call('eth_getTransactionReceipt', hashOf('unknown'))).toBeNull()

    await redis.client.flushall()
    // Without --to, or nothing would extend what the operator restores.
    expect(await receiptOn(replica({ indexFrom: 0 }))).toEqual({
      ...lost,
      message: expect.stringMatching(/index --from 0$/),
    })
    // One that knew of the history puts the record of it back, for those that were not told.
    await old.index.history.refresh()
    expect(await receiptOn(replica())).toEqual(lost)
  })

  test('a replica that starts just after a flush hears of history from those that still run', async () => {
    const { redis, chain, replica } = await useHistory(['eth-hashes'])
    const running = replica()
    await running.index.history.refresh()
    running.gateway.start()
    await redis.client.flushall()
    const answer = await replica().call('eth_getTransactionReceipt', chain.hashesOf(chain.at(25))[0])
    expect(answer.message).toContain('fevm-gateway index --from 0')
  })

  test('between history and a short window a hash is an error, unless it is pending', async () => {
    const { chain, replica } = await useHistory(['eth-hashes'])
    const { call } = replica({ indexWindow: 100 })
    expect(await call('eth_getTransactionReceipt', chain.hashesOf(chain.at(700))[0])).toEqual({
      code: -32002,
      message: 'the transaction index lacks blocks 301 to 1098; the operator can add them with: --index-window 1412',
    })
    expect(await call('eth_getTransactionReceipt', chain.submit())).toBeNull()
  })

  test('a chain that is run again from its genesis gets nothing from the history or the cache of the first', async () => {
    const { chain, replica } = await useHistory(['logs', 'eth-hashes'], 1300)
    const running = replica()
    expect(await running.call('eth_getLogs', filter)).toMatchObject(logsIn(chain, filter))
    chain.fork(chain.at(0), [{ transactions: 0 }])
    grow(chain, 2400, 21)
    await running.head.refresh()
    const receiptOn = ({ call }) => call('eth_getTransactionReceipt', chain.hashesOf(chain.at(21))[0])
    for (const { call } of [running, replica()]) {
      expect((await call('eth_getLogs', filter)).message).toContain('which has no logs')
      expect((await receiptOn({ call })).message).toContain('lacks blocks 0 to')
    }
    await replica().fillHistory(['logs', 'eth-hashes'])
    for (const { call } of [running, replica()]) {
      expect(await call('eth_getLogs', { ...filter, toBlock: 299 })).toMatchObject(logsIn(chain, filter))
      expect(await receiptOn({ call })).toMatchObject({ blockHash: chain.at(21).hash })
    }
  })

  test('an account is walked through history without native messages, and the walk says so', async () => {
    const { chain, replica } = await useHistory(['eth-accounts'])
    chain.methods.StateLookupID = () => 't01001'
    const { index, head } = replica()
    const walk = { view: await head.current(), from: 0, isBackwards: false, limit: 9 }
    const { transactions, isLast, warning } = await index.findAccountPage(CONTRACTS[1], { ...walk, limit: 2 })
    expect([transactions.map(({ round }) => round.height), isLast]).toEqual([[50, 150], false])
    expect(warning).toContain('without native messages')
    const rest = await index.findAccountPage(CONTRACTS[1], { ...walk, from: 151 })
    expect(rest).toMatchObject({
      transactions: [{ round: { height: 250 } }],
      warning: expect.stringContaining('block 301'),
    })
  })
})
