import type { Round } from '../../codec/tipset.ts'
import type { Call, Executed } from '../../evm/execute.ts'
import { FallbackToNode } from '../../evm/fallback.ts'
import type { Evm } from '../../evm/index.ts'

/** A call that has run in the gateway. That it could shows that more or less gas would not change its course. */
export interface DryRun extends Executed {
  /** How many calls lie within one another below the first. */
  depth: number
}

/** Undefined for a call that only the node can run. */
export async function tryDryRun(evm: Evm, call: Call, round: Round): Promise<DryRun | undefined> {
  let open = 0
  let depth = 0
  const hooks = {
    enter() {
      depth = Math.max(depth, open++)
    },
    exit() {
      open--
    },
  }
  try {
    const executed = await (await evm.session(round)).run(call, hooks)
    return { ...executed, depth }
  } catch (error) {
    if (error instanceof FallbackToNode) return undefined
    throw error
  }
}
