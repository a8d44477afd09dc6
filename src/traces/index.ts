import type { Chain } from '../chain/index.ts'
import { createListing } from './listing.ts'
import { createTrees } from './trees.ts'

export type Traces = ReturnType<typeof createTraces>

/** Each transaction's tree of calls, and the lists that are made of them. */
export function createTraces(chain: Chain) {
  const trees = createTrees(chain)
  return { ...trees, ...createListing(chain.settings, trees) }
}
