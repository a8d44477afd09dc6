import { expect, test } from 'vitest'
import { FINALITY } from '../../../src/chain/view.ts'
import { word } from '../../../src/codec/bytes.ts'
import { span } from '../../../src/support/index.ts'
import { createSparseChain, grow, logsIn, NEVER, useIndexed } from '../../support/indexer.ts'
import { IS_LONG_RUN } from '../../support/machine.ts'
import { describeWithRedis, useRedis } from '../../support/redis.ts'
import { onFastClock } from '../../support/simulation/clock.ts'
import { createDice } from '../../support/simulation/dice.ts'
import { createLookupSimulation, SEEDS } from '../../support/simulation/lookups.ts'
import { CONTRACTS, EVENTS } from '../../support/synthetic-chain.ts'

const TURNS = IS_LONG_RUN ? 40 : 12
const WINDOW = 120

test.for(SEEDS)('no false null and no short list: seed %i', { timeout: 600_000 }, (seed) =>
  onFastClock(async () => {
    const { chain, settings, run } = createLookupSimulation(seed)
    let replica = useIndexed(chain, settings)
    replica.gateway.start()
    await run({
      async ask(method, params) {
        const answer = await replica.call(method, ...params)
        return answer?.code ? { error: answer } : { result: answer }
      },
      async restart() {
        await replica.gateway.close()
        replica = useIndexed(chain, settings)
        replica.gateway.start()
      },
    }).finally(() => replica.gateway.close())
  }),
)

describeWithRedis('under re-orgs, restarts and losses in Redis', () => {
  test.for(SEEDS)('no answer lacks a log: seed %i', { timeout: 600_000 }, async (seed) => {
    const dice = createDice(seed)
    const { url, client } = await useRedis()
    const chain = createSparseChain(FINALITY + 300, 20)
    const start = () => useIndexed(chain, { redis: url, indexWindow: WINDOW, maxLogRange: 40, indexWaitMs: 0 })
    const replicas = [start(), start()]
    await replicas[0].fillHistory(['logs'])
    for (const { fillWindow } of replicas) await fillWindow()

    const growth = () => ({ nulls: dice.chance(0.2) ? 1 : 0, transactions: dice.chance(0.3) ? 1 : 0 })
    const reorg = (depth: number) => chain.fork(chain.at(chain.head().height - depth), span(0, depth).map(growth))
    const moves = [() => grow(chain, dice.below(150), 20), () => reorg(1 + dice.below(5)), () => reorg(dice.below(60))]

    async function damage(harm: (key: string, field: string) => Promise<unknown>) {
      const key = dice.pick((await client.keys('*:index:{*')).sort())
      if (key && (await client.type(key)) === 'hash') await harm(key, dice.pick((await client.hkeys(key)).sort()))
    }
    const mend = () => dice.pick(replicas).index.extender.extend(NEVER)
    const faults = [
      () => damage((key) => client.del(key)),
      () => damage((key) => client.set(key, 'rubbish')),
      () => damage((key, field) => client.hdel(key, field)),
      () => damage((key, field) => client.hset(key, field, '01234567abcde')),
      () => client.flushall(),
      () => replicas.splice(dice.below(2), 1, start()),
      ...span(1, 6).map(() => mend),
    ]

    let wideAnswers = 0
    /** Narrows a range as it is told to, and gives the first part. */
    async function expectComplete({ call }, filter) {
      const answer = await call('eth_getLogs', filter)
      if (!Array.isArray(answer)) {
        const toBlock = Number(/Try with this block range \[\w+, (\w+)\]$/.exec(answer.message)?.[1])
        expect(toBlock, answer.message).toBeLessThan(filter.toBlock)
        return expectComplete({ call }, { ...filter, toBlock })
      }
      expect(answer).toMatchObject(logsIn(chain, filter))
      if (answer.length && filter.toBlock - filter.fromBlock > 41) wideAnswers++
    }

    for (const _ of span(1, TURNS)) {
      dice.pick(moves)()
      await dice.pick(faults)()
      for (const replica of replicas) {
        const toBlock = (await replica.head.refresh()).latest.height
        const wanted = () =>
          dice.pick([
            { address: dice.pick(CONTRACTS) },
            { topics: [dice.pick(EVENTS)] },
            { topics: [null, word(dice.below(15))] },
          ])
        // The window moves while it is searched, or stays on the old branch.
        await Promise.all([
          dice.pick([replica.fillWindow, replica.advance, () => {}])(),
          ...[0, toBlock - dice.below(WINDOW)].map((fromBlock) =>
            expectComplete(replica, { ...wanted(), fromBlock, toBlock }),
          ),
        ])
      }
    }
    expect(wideAnswers).toBeGreaterThan(TURNS / 4)
  })
})
