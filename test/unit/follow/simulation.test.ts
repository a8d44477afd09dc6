import { afterAll, expect, test } from 'vitest'
import type { Store } from '../../../src/store/index.ts'
import { createMemoryStore } from '../../../src/store/memory.ts'
import { connectRedis } from '../../../src/store/redis/connection.ts'
import { createRedisStorage } from '../../../src/store/redis/index.ts'
import { sleep, span } from '../../../src/support/index.ts'
import { IS_LONG_RUN } from '../../support/machine.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import type { Dice } from '../../support/simulation/dice.ts'
import { type Events, simulate } from '../../support/simulation/run.ts'
import type { SharedStorage } from '../../support/simulation/world.ts'

// SIMULATION_SEEDS=1-1000 runs those seeds, and SIMULATION_SEEDS=7 that one alone. Seed 0 has a deep re-org, and is slow.
const [first = 0, last = first] = (process.env.SIMULATION_SEEDS ?? (IS_LONG_RUN ? '0-8' : '2')).split('-').map(Number)

const totals: Events = {}
afterAll(() => {
  if (process.env.SIMULATION_SEEDS) console.log(totals)
})

function slowMemory(dice: Dice): SharedStorage {
  let memory = createMemoryStore()
  async function travel<T>(act: () => Promise<T>) {
    await sleep(dice.below(4))
    const result = await act()
    await sleep(dice.below(4))
    return result
  }
  const store: Store = {
    get: (...args) => travel(() => memory.get(...args)),
    set: (...args) => travel(() => memory.set(...args)),
    swap: (...args) => travel(() => memory.swap(...args)),
    add: (...args) => travel(() => memory.add(...args)),
  }
  return {
    open: () => ({ store, shared: store }),
    async flush() {
      memory = createMemoryStore()
    },
  }
}

test.for(span(first, last))('clients end with the final chain: seed %i', { timeout: 600_000 }, async (seed) => {
  const events = await simulate(seed, slowMemory)
  for (const [name, count] of Object.entries(events)) totals[name] = (totals[name] ?? 0) + count
  expect(events.added || events.heads, 'no client was told of anything').toBeGreaterThan(0)
})

describeWithRedis('on a real Redis', () => {
  test.for(IS_LONG_RUN ? [1, 2] : [1])('clients end with the final chain: seed %i', async (seed) => {
    const redis = connectRedis((await useRedis()).url)
    await redis.send('ping')
    let waiting = 0
    const send: typeof redis.send = (...args) => {
      waiting++
      return redis.send(...args).finally(() => waiting--)
    }
    const storage: SharedStorage = {
      open: (keyPrefix, settings, runtime) =>
        createRedisStorage(keyPrefix, settings, runtime, () => ({ ...redis, send })),
      flush: async () => void (await send('flushall')),
    }
    const events = await simulate(
      seed,
      () => storage,
      () => waiting > 0,
    ).finally(redis.close)
    expect(events.removed).toBeGreaterThan(0)
  })
})
