// Filters that clients poll, and subscriptions that are pushed to them.

import type { FollowChain } from '../chain/index.ts'
import type { ChainIndex } from '../indexer/index.ts'
import { createChangeReader } from './changes.ts'
import { createFilters, type Filters } from './filters/index.ts'
import { createHub, type Hub } from './subscriptions/index.ts'

export interface Follow {
  filters: Filters
  hub: Hub
}

export function createFollow(chain: FollowChain, index: ChainIndex): Follow {
  const changes = createChangeReader(chain, index)
  return { filters: createFilters(chain, index, changes), hub: createHub(chain, index, changes) }
}
