import type { Budget } from './budget.ts'
import type { BlockEnvironment } from './environment.ts'
import { type Call, type Executed, execute } from './execute.ts'
import type { Hooks } from './hooks.ts'
import { movedPrecompiles, type Overrides, overrideBlock, overrideState } from './overrides.ts'
import type { JournaledState } from './state.ts'

/** Calls in one block, each on the state that the one before it left, within one budget. */
export interface Session {
  state: JournaledState
  block: BlockEnvironment
  budget: Budget
  /** `premium` is the gas price above the base fee. Throws FallbackToNode. */
  run(call: Call & { premium?: bigint }, hooks?: Hooks): Promise<Executed>
}

const NO_MOVES = new Map()

export async function openSession(base: Omit<Session, 'run'>, overrides: Overrides): Promise<Session> {
  const { state, budget } = base
  const block = overrideBlock(base.block, overrides.block)
  const moved = overrides.state ? movedPrecompiles(overrides.state) : NO_MOVES
  if (overrides.state) await overrideState(state, overrides.state)
  return {
    state,
    block,
    budget,
    run: (call, hooks = {}) =>
      execute(
        { state, block, budget, hooks, gasPrice: block.baseFee + (call.premium ?? 0n), movedPrecompiles: moved },
        call,
      ),
  }
}
