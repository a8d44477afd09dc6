import type { Chain } from '../chain/chain.ts'
import type { Traces } from '../chain/traces/index.ts'
import type { Round } from '../codec/tipset.ts'
import { createBudget } from './budget.ts'
import { createEnvironments } from './environment.ts'
import type { Call } from './execute.ts'
import { HandOver, refusal } from './hand-over.ts'
import type { Outcome } from './outcome.ts'
import { hasOverrides, type Overrides } from './overrides.ts'
import { openSession, type Session } from './session.ts'
import { type Simulation, simulate } from './simulation/simulate.ts'
import { sourceOf } from './source.ts'
import { createTurns } from './turns.ts'
import { createWorld } from './world.ts'

export type Evm = ReturnType<typeof createEvm>

export function createEvm(chain: Chain, _traces: Traces) {
  const { settings } = chain
  const turns = createTurns(chain.runtime)
  const environments = createEnvironments(chain)

  async function session(round: Round, overrides: Overrides = {}): Promise<Session> {
    const budget = createBudget(settings, turns)
    const world = createWorld(sourceOf(chain.stateOf(round)), budget)
    return openSession({ world, budget, block: await environments.of(round) }, overrides)
  }

  async function call(message: Call, round: Round, overrides: Overrides = {}): Promise<Outcome> {
    try {
      return await (await session(round, overrides)).run(message)
    } catch (error) {
      if (!(error instanceof HandOver)) throw error
      throw refusal(error, hasOverrides(overrides) ? 'the node cannot apply overrides' : 'not wired yet')
    }
  }

  async function simulateBlocks(simulation: Simulation, round: Round) {
    try {
      return await simulate(await session(round), round, (await chain.network()).blockDelay, simulation)
    } catch (error) {
      throw error instanceof HandOver ? refusal(error, 'the node cannot simulate blocks') : error
    }
  }

  return { session, call, simulate: simulateBlocks }
}
