import { LRUCache } from 'lru-cache'
import type { Store } from '../store/index.ts'
import { CODE, RpcError } from '../support/index.ts'

const WINDOW_MS = 60_000
const MAX_CLIENTS = 12_000
/** The part of a client's limit that a replica counts alone before it tells a store that is costly to call. */
const BATCH_SHARE = 0.05

/** What one client has spent in one minute. */
interface Spending {
  here: number
  /** The part of that which the store has not been told of. */
  unsent: number
  /** On all replicas, by the store's answer to the last batch. */
  total: Promise<number> | number
  /** The limit that it is known to have passed. */
  passed?: number
}

export class RateLimitError extends RpcError {
  override name = 'RateLimitError'
  /** For the HTTP response. */
  readonly headers: Record<string, string>

  constructor(limit: number, retryAfter: number) {
    const message = `rate limit exceeded: a cost of ${limit} a minute (rate-limit); try again in ${retryAfter} s`
    super(CODE.limitExceeded, message, { data: { retryAfter } })
    this.headers = {
      'retry-after': String(retryAfter),
      ratelimit: `"cost";r=0;t=${retryAfter}`,
      'ratelimit-policy': `"cost";q=${limit};w=${WINDOW_MS / 1000}`,
      'access-control-expose-headers': 'retry-after, ratelimit, ratelimit-policy',
    }
  }
}

/** Counts a cost against a client, minute by minute. Rejects with a RateLimitError past the limit. */
export type RateLimiter = (client: string, cost: number, limit: number) => Promise<void>

export function createRateLimiter(store: Store): RateLimiter {
  const spendings = new LRUCache<string, Spending>({ max: MAX_CLIENTS })
  let countedMinute = 0

  async function isAllowed(key: string, cost: number, limit: number) {
    const batchCost = store.isCostly ? limit * BATCH_SHARE : 0
    const spending: Spending = spendings.get(key) ?? { here: 0, unsent: 0, total: 0 }
    spendings.set(key, spending)
    spending.here += cost
    spending.unsent += cost
    // While the shared store is down, each replica still holds clients to the limit by itself.
    if (spending.passed === limit || spending.here > limit) return false
    if (spending.unsent >= batchCost) {
      spending.total = store.add(key, spending.unsent, WINDOW_MS).catch(() => 0)
      spending.unsent = 0
    }
    const { unsent, total } = spending
    const isWithin = unsent + (typeof total === 'number' ? total : await total) <= limit
    if (!isWithin) spending.passed = limit
    return isWithin
  }

  return async (client, cost, limit) => {
    const now = Date.now()
    const minute = Math.floor(now / WINDOW_MS)
    if (minute !== countedMinute) spendings.clear()
    countedMinute = minute
    if (await isAllowed(`rate:${minute}:${client}`, cost, limit)) return
    throw new RateLimitError(limit, Math.ceil((WINDOW_MS - (now % WINDOW_MS)) / 1000))
  }
}
