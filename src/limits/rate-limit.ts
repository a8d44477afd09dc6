import { LRUCache } from 'lru-cache'
import { CODE, RpcError } from '../support/index.ts'

const WINDOW_MS = 60_000
const MAX_CLIENTS = 12_000
/** The part of a client's limit that a replica counts alone before it tells a store that is costly to call. */
const BATCH_SHARE = 0.05

/** The part of a `Store` that replicas count in. */
interface Counters {
  add(key: string, amount: number, ttlMs: number): Promise<number>
  readonly isCostly?: boolean
}

/** What one client has spent in one minute. */
interface Spending {
  here: number
  /** The part of that which the store has not been told of. */
  unsent: number
  /** On all replicas, by the store's answer to the last batch. */
  total: Promise<number> | number
  isOver: boolean
}

/** Counts method costs against each client, minute by minute. Undefined when there is no limit. */
export function createRateLimiter(
  limit: number,
  store: Counters,
): ((client: string, cost: number) => Promise<void>) | undefined {
  if (!limit) return undefined
  const batchCost = store.isCostly ? limit * BATCH_SHARE : 0
  const spendings = new LRUCache<string, Spending>({ max: MAX_CLIENTS })

  async function isAllowed(key: string, cost: number) {
    const spending = spendings.get(key) ?? { here: 0, unsent: 0, total: 0, isOver: false }
    spendings.set(key, spending)
    spending.here += cost
    spending.unsent += cost
    // While the shared store is down, each replica still holds clients to the limit by itself.
    if (spending.isOver || spending.here > limit) return false
    if (spending.unsent >= batchCost) {
      spending.total = store.add(key, spending.unsent, WINDOW_MS).catch(() => 0)
      spending.unsent = 0
    }
    const { unsent, total } = spending
    const isWithin = unsent + (typeof total === 'number' ? total : await total) <= limit
    spending.isOver ||= !isWithin
    return isWithin
  }

  return async (client, cost) => {
    const now = Date.now()
    if (await isAllowed(`rate:${Math.floor(now / WINDOW_MS)}:${client}`, cost)) return
    const retryAfter = Math.ceil((WINDOW_MS - (now % WINDOW_MS)) / 1000)
    const message = `rate limit exceeded: a cost of ${limit} a minute (rate-limit); try again in ${retryAfter} s`
    throw new RpcError(CODE.limitExceeded, message, { data: { retryAfter } })
  }
}
