// The interpreter, and the policy for when and how a call goes to the node.
// May use: chain (`EvmChain`), and the folders below it.

import type { EvmChain } from '../chain/index.ts'
import type { Round } from '../codec/tipset.ts'
import { sourceOf } from './account.ts'
import { createBudget, createScheduler } from './budget.ts'
import { createEnvironments } from './environment.ts'
import { FallbackToNode, fallbackError } from './fallback.ts'
import type { Outcome } from './outcome.ts'
import { hasOverrides, type Overrides } from './overrides.ts'
import { createCallRouter } from './routing.ts'
import { type Call, openSession, type Session } from './session.ts'
import { type Simulation, simulate } from './simulation/index.ts'
import { createJournaledState } from './state.ts'
import { createUpstreamCalls, type UpstreamRun } from './upstream-calls.ts'

export type Evm = ReturnType<typeof createEvm>

/** Runs calls in the gateway where it can be sure of the FVM's answer, and on the node where it cannot. */
export function createEvm(chain: EvmChain) {
  const { settings } = chain
  const scheduler = createScheduler(chain.runtime)
  const environments = createEnvironments(chain)
  const onNode = createUpstreamCalls(chain)
  const route = createCallRouter(chain, onNode, environments)

  async function session(round: Round, overrides: Overrides = {}): Promise<Session> {
    const budget = createBudget(settings, scheduler)
    const state = createJournaledState(sourceOf(chain, round), budget)
    return openSession({ state, budget, block: await environments.of(round) }, overrides)
  }

  /** Runs a call that fell back to the node, or refuses it. */
  async function onTheNode(
    message: Call,
    round: Round,
    overrides: Overrides,
    fallback: FallbackToNode,
  ): Promise<UpstreamRun> {
    if (hasOverrides(overrides)) throw fallbackError(fallback, 'the node cannot apply overrides')
    const routed = await route(message, round, fallback)
    if ('obstacle' in routed) throw fallbackError(fallback, routed.obstacle)
    return routed
  }

  async function call(message: Call, round: Round, overrides: Overrides = {}): Promise<Outcome> {
    const goesFirst = settings.callsOnNode && message.to && !hasOverrides(overrides)
    const first = goesFirst ? await route(message, round) : undefined
    if (first && !('obstacle' in first)) return first
    try {
      return await (await session(round, overrides)).run(message)
    } catch (error) {
      if (!(error instanceof FallbackToNode)) throw error
      if (first) throw fallbackError(error, first.obstacle)
      return onTheNode(message, round, overrides, error)
    }
  }

  async function simulateBlocks(simulation: Simulation, round: Round) {
    try {
      return await simulate(await session(round), round, (await chain.network()).blockDelay, simulation)
    } catch (error) {
      throw error instanceof FallbackToNode ? fallbackError(error, 'the node cannot simulate blocks') : error
    }
  }

  /** What a run in a round needs, besides its state. */
  const prepare = async (round: Round) => ({
    block: await environments.of(round),
    budget: createBudget(settings, scheduler),
  })

  const { compute, canCompute, stateCall } = onNode
  return { prepare, session, call, onTheNode, simulate: simulateBlocks, compute, canCompute, stateCall }
}
