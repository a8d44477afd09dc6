import { expect } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { cidToHash } from '../../../src/codec/cid.ts'
import { sleep, span } from '../../../src/support/index.ts'
import { logsIn } from '../indexer.ts'
import { IS_LONG_RUN } from '../machine.ts'
import { hashOf } from '../redis-gateways.ts'
import { inTipset } from '../synthetic/tipsets.ts'
import { cidOfMessage } from '../synthetic/transactions.ts'
import { CONTRACTS, createSyntheticChain } from '../synthetic-chain.ts'
import { createDice } from './dice.ts'

// SIMULATION_SEEDS=1-100 runs those seeds, and SIMULATION_SEEDS=7 that one alone.
const [first = 0, last = first] = (process.env.SIMULATION_SEEDS ?? (IS_LONG_RUN ? '1-8' : '1')).split('-').map(Number)
export const SEEDS = span(first, last)

const TURNS = IS_LONG_RUN ? 30 : 5
const WINDOW = 60
const STRAY_CHANCE = 0.02
const STRAYING = [
  'ChainGetTipSetByHeight',
  'ChainGetTipSetAfterHeight',
  'ChainGetParentMessages',
  'ChainGetBlockMessages',
  'ChainGetEvents',
  'ChainReadObj',
]

interface Subject {
  /** Gives the whole response. */
  ask(method: string, params: unknown[]): Promise<{ result?; error? }>
  /** Has it lose what it holds in memory. */
  restart(): Promise<unknown>
}

/** A chain with null rounds and re-orgs, whose node now and then says "not found" of what it has. */
export function createLookupSimulation(seed: number) {
  const [dice, strays] = [createDice(seed), createDice(-seed)]
  const chain = createSyntheticChain({ epochs: 70, transactions: 1, nullEvery: 6 })
  for (const name of STRAYING) {
    const answer = chain.methods[name]
    chain.methods[name] = (...params) => {
      if (strays.chance(STRAY_CHANCE)) throw new Error('ipld: could not find bafy2bzace')
      return answer(...params)
    }
  }
  // Odd seeds have a quota.
  const quota = seed % 2 ? { upstreamQuota: '400calls/s' } : {}
  const settings = { indexWindow: WINDOW, maxLogRange: 30, indexWaitMs: dice.pick([100, 3000]), pollMs: 20, ...quota }

  const growth = () => ({ nulls: dice.chance(0.25) ? 1 + dice.below(2) : 0, transactions: dice.below(3) })
  const grow = (epochs: number) => span(1, epochs).map(() => chain.extend(growth()))
  function reorg(depth: number) {
    const { height } = chain.head()
    chain.fork(chain.at(height - depth), span(0, depth).map(growth))
    while (chain.head().height <= height) grow(1)
  }
  const moves = [() => grow(1), () => grow(dice.below(40)), () => reorg(1 + dice.below(4)), () => reorg(dice.below(30))]

  /** Any answer but an error must be the truth, and asking again must bring one. */
  async function run({ ask, restart }: Subject) {
    async function answerTo(method: string, ...params: unknown[]) {
      for (const deadline = Date.now() + 60_000; ; await sleep(20)) {
        const { result, error } = await ask(method, params)
        if (!error) return result
        if (Date.now() > deadline) throw new Error(`${method}: ${error.message}`)
      }
    }

    async function expectReceipt(tipset) {
      const hash = dice.pick([
        ...chain.hashesOf(tipset),
        ...inTipset(tipset).map((own) => cidToHash(cidOfMessage(own)['/'])),
      ])
      const receipt = await answerTo('eth_getTransactionReceipt', hash)
      expect(receipt, `the receipt at ${tipset.height}`).toMatchObject({ blockHash: tipset.hash })
    }

    async function expectLogs(fromBlock: number, toBlock: number) {
      const filter = { address: dice.pick(CONTRACTS), fromBlock, toBlock }
      expect(await answerTo('eth_getLogs', filter)).toMatchObject(logsIn(chain, filter))
    }

    for (const _ of span(1, TURNS)) {
      dice.pick(moves)()
      if (dice.chance(0.3)) await restart()
      const latest = chain.head().parent
      while ((await answerTo('eth_getBlockByNumber', 'latest', false)).hash !== latest.hash) await sleep(20)
      expect(await answerTo('eth_blockNumber')).toBe(quantity(latest.height))

      const floor = latest.height - WINDOW + 1
      const mined = chain.executed(floor).filter((tipset) => chain.hashesOf(tipset).length)
      const beforeNulls = mined.filter((tipset) => chain.at(tipset.height + 1) === tipset)
      await Promise.all([
        ...[mined[0], mined.at(-1), dice.pick(mined), ...beforeNulls.slice(-3)].map(expectReceipt),
        expectLogs(floor + dice.below(WINDOW / 2), latest.height),
      ])
      if (dice.chance(0.5)) expect(await answerTo('eth_getTransactionReceipt', hashOf('unknown'))).toBeNull()
    }
  }

  return { chain, settings, run }
}
