// What the FVM's trace means, the output formats, the tracers, and replay of mined transactions.

import type { Calls } from '../calls/index.ts'
import type { TraceChain } from '../chain/index.ts'
import type { Round } from '../codec/tipset.ts'
import type { Task } from '../limits/index.ts'
import { createMovements } from './balances.ts'
import { createListing } from './listing.ts'
import { openReplay } from './replay/index.ts'
import { createTrees } from './trees.ts'

export type Traces = ReturnType<typeof createTraces>

/** Each transaction's tree of calls, and the lists that are made of them. */
export function createTraces(chain: TraceChain, calls: Calls) {
  const trees = createTrees(chain)
  const replay = async (round: Round, task: Task) =>
    openReplay({ chain, trees, round, inFvm: () => calls.replay(round, task), ...(await calls.prepare(round, task)) })
  return { replay, movements: createMovements(chain, trees), ...trees, ...createListing(chain.settings, trees) }
}
