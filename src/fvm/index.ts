// A kernel that runs the chain's own Wasm actors, and so gives Filecoin's gas to the unit.

import type { EvmChain } from '../chain/index.ts'
import type { Round } from '../codec/tipset.ts'
import type { Environments } from '../evm/environment.ts'
import { FvmUnsupported } from './job.ts'
import type { Runner } from './runner.ts'
import { createFvmStates, type FvmState } from './state.ts'
import { createTrust, type Trust } from './trust.ts'

export { compileActor } from './executor.ts'
export { type AppliedMessage, FvmUnsupported, type MessageStep } from './job.ts'
export { inclusionGas } from './prices.ts'
export { createInlineRunner, type Runner } from './runner.ts'
export type { FvmState } from './state.ts'
export { type FvmStatus, manifestAfter } from './trust.ts'
export { toActorModule } from './wasm/instances.ts'
export { meter } from './wasm/meter.ts'

export interface Fvm extends Pick<Trust, 'standDown' | 'statuses'>, Pick<Runner, 'hasThreads' | 'close'> {
  /** The state after a round. Throws FvmUnsupported where there is no FVM for it, or none that is trusted. */
  stateAfter(round: Round): Promise<FvmState>
}

export function createFvm(chain: EvmChain, environments: Environments, runner: Runner): Fvm {
  const stateOf = createFvmStates(chain, runner)
  const { actorsAfter, standDown, statuses } = createTrust(chain, environments, stateOf)

  /** The node can be compared with only on a state that it names. */
  async function stateAfter(round: Round) {
    const actors = await actorsAfter(round.child.projection?.before ?? round)
    if (actors.version !== (await environments.versionAt(round.tipset)))
      throw new FvmUnsupported("follows a network upgrade's migration")
    return stateOf(round, actors)
  }

  return { stateAfter, standDown, statuses, hasThreads: runner.hasThreads, close: runner.close }
}
