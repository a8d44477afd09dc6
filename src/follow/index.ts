import type { Chain } from '../chain/chain.ts'
import { createFilters } from './filters/index.ts'
import { createChangeReader } from './news.ts'
import { createHub } from './subscriptions/hub.ts'

export type Follow = ReturnType<typeof createFollow>

/** The two ways to follow the chain: filters that clients poll, and subscriptions that are pushed to them. */
export function createFollow(chain: Chain) {
  const changes = createChangeReader(chain)
  return { filters: createFilters(chain, changes), hub: createHub(chain, changes) }
}
