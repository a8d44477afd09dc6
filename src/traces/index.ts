// What the FVM's trace means, the output formats, the tracers, and replay of mined transactions.

import type { Calls } from '../calls/index.ts'
import type { TraceChain } from '../chain/index.ts'
import type { Round } from '../codec/tipset.ts'
import type { Task } from '../limits/index.ts'
import { createMovements, type ReadMovements } from './balances.ts'
import { createListing, type Listing } from './listing.ts'
import { openReplay, type Replay } from './replay/index.ts'
import { createTrees, type Trees } from './trees.ts'

/** Each transaction's tree of calls, and the lists that are made of them. */
export interface Traces extends Trees, Listing {
  /** For running a round's transactions again in the interpreter. */
  replay(round: Round, task: Task): Promise<Replay>
  movements: ReadMovements
}

export function createTraces(chain: TraceChain, calls: Calls): Traces {
  const trees = createTrees(chain, calls.replay)
  const replay = async (round: Round, task: Task) =>
    openReplay({ chain, trees, round, inFvm: () => calls.replay(round, task), ...(await calls.prepare(round, task)) })
  return { replay, movements: createMovements(chain, trees), ...trees, ...createListing(chain.settings, trees) }
}
