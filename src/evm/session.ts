import type { Budget } from './budget.ts'
import type { BlockEnvironment } from './environment.ts'
import { type Call, type Executed, execute } from './execute.ts'
import type { Hooks } from './hooks.ts'
import { movedPrecompiles, type Overrides, overrideBlock, overrideState } from './overrides.ts'
import type { World } from './world.ts'

/** Calls in one block, each on the state that the one before it left, within one budget. */
export interface Session {
  world: World
  block: BlockEnvironment
  budget: Budget
  /** `premium` is the gas price above the base fee. Throws HandOver. */
  run(call: Call & { premium?: bigint }, hooks?: Hooks): Promise<Executed>
}

const NO_MOVES = new Map()

export async function openSession(base: Omit<Session, 'run'>, overrides: Overrides): Promise<Session> {
  const { world, budget } = base
  const block = overrideBlock(base.block, overrides.block)
  const moved = overrides.state ? movedPrecompiles(overrides.state) : NO_MOVES
  if (overrides.state) await overrideState(world, overrides.state)
  return {
    world,
    block,
    budget,
    run: (call, hooks = {}) =>
      execute(
        { world, block, budget, hooks, gasPrice: block.baseFee + (call.premium ?? 0n), movedPrecompiles: moved },
        call,
      ),
  }
}
