// Runs calls, estimates and simulations: in the gateway where it can, and else on the node.

import type { EvmChain } from '../chain/index.ts'
import type { Round } from '../codec/tipset.ts'
import { sourceOf } from '../evm/account.ts'
import { createBudget } from '../evm/budget.ts'
import { createEnvironments } from '../evm/environment.ts'
import { FallbackToNode, fallbackError, Obstacle } from '../evm/fallback.ts'
import { createNodeQueries, NO_QUERIES } from '../evm/node-queries.ts'
import type { Outcome } from '../evm/outcome.ts'
import { hasOverrides, type Overrides } from '../evm/overrides.ts'
import { type Call, openSession, type Session } from '../evm/session.ts'
import { createJournaledState } from '../evm/state.ts'
import { createScheduler } from '../limits/index.ts'
import { createQuickestRunner } from './far-node.ts'
import { createCallRouter } from './routing.ts'
import { type Simulation, simulate } from './simulation/index.ts'

export type Evm = ReturnType<typeof createEvm>

/** Runs calls in the gateway where it can be sure of the FVM's answer, and on the node where it cannot. */
export function createEvm(chain: EvmChain) {
  const { settings } = chain
  const scheduler = createScheduler(chain.runtime)
  const environments = createEnvironments(chain)
  const router = createCallRouter(chain, environments, endsInNextBlock)
  const queriesOf = createNodeQueries(chain, router.call)
  const runQuickest = createQuickestRunner(chain, { inGateway, onNode: router.directCall })

  /** What a run in a round needs, besides its state. */
  const prepare = async (round: Round) => ({
    block: await environments.of(round),
    budget: createBudget(settings, scheduler),
    queries: queriesOf(round),
  })

  async function session(round: Round, overrides: Overrides = {}, beforeLoad?: () => void): Promise<Session> {
    const { block, budget, queries } = await prepare(round)
    const state = createJournaledState(sourceOf(chain, round, beforeLoad), budget)
    return openSession({ state, block, budget, queries }, overrides)
  }

  async function inGateway(message: Call, round: Round, overrides: Overrides, beforeLoad?: () => void) {
    const { run, simulate } = await session(round, overrides, beforeLoad)
    return await (hasOverrides(overrides) ? simulate : run)(message)
  }

  /** Of the next block only the number and the time are known here. */
  async function endsInNextBlock(message: Call, round: Round): Promise<boolean> {
    const unknown = () => Promise.reject(new FallbackToNode('reads the next block'))
    const { state, budget, block } = await session(round)
    const { height, timestamp } = round.child
    const next = {
      ...block,
      number: BigInt(height),
      timestamp: BigInt(timestamp),
      hashAt: unknown,
      prevRandao: unknown,
    }
    try {
      await (await openSession({ state, budget, block: next, queries: NO_QUERIES }, {})).run(message)
      return true
    } catch (error) {
      if (error instanceof FallbackToNode) return false
      throw error
    }
  }

  async function call(message: Call, round: Round, overrides: Overrides = {}): Promise<Outcome> {
    if (settings.callsOnNode && message.to && !hasOverrides(overrides)) {
      const fallback = new FallbackToNode('is sent there first')
      const first = await router.call({ call: message, round, fallback }).catch((error: unknown) => {
        if (!(error instanceof Obstacle)) throw error
      })
      if (first) return first
    }
    try {
      return await runQuickest(message, round, overrides)
    } catch (fallback) {
      if (!(fallback instanceof FallbackToNode)) throw fallback
      if (hasOverrides(overrides)) throw fallbackError(fallback, 'the node cannot apply overrides')
      return router.call({ call: message, round, fallback }).catch((error: unknown) => {
        throw error instanceof Obstacle ? fallbackError(fallback, error.message) : error
      })
    }
  }

  async function simulateBlocks(simulation: Simulation, round: Round) {
    try {
      return await simulate(await session(round), round, (await chain.network()).blockDelay, simulation)
    } catch (error) {
      throw error instanceof FallbackToNode ? fallbackError(error, 'the node cannot simulate blocks') : error
    }
  }

  const { byFirstRoute } = router
  return { prepare, session, call, traceOnNode: router.trace, simulate: simulateBlocks, byFirstRoute }
}
