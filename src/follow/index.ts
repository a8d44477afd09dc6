// Filters that clients poll, and subscriptions that are pushed to them.

import type { FollowChain } from '../chain/index.ts'
import type { ChainIndex } from '../indexer/index.ts'
import { createChangeReader } from './changes.ts'
import { createFilters } from './filters/index.ts'
import { createHub } from './subscriptions/index.ts'

export type Follow = ReturnType<typeof createFollow>

export function createFollow(chain: FollowChain, index: ChainIndex) {
  const changes = createChangeReader(chain, index)
  return { filters: createFilters(chain, index, changes), hub: createHub(chain, index, changes) }
}
