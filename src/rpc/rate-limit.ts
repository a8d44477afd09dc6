import type { Store } from '../store/index.ts'
import { createMemoryStore } from '../store/memory.ts'
import { CODE, RpcError } from '../support/index.ts'

const WINDOW_MS = 60_000

/** Counts method costs against each client, minute by minute. Undefined when there is no limit. */
export function createRateLimiter(
  limit: number,
  store: Store,
): ((client: string, cost: number) => Promise<void>) | undefined {
  if (!limit) return undefined
  // While the shared store is down, each replica still holds clients to the limit by itself.
  const local = createMemoryStore(4 * 1024 * 1024)

  return async (client, cost) => {
    const now = Date.now()
    const key = `rate:${Math.floor(now / WINDOW_MS)}:${client}`
    const spentHere = await local.add(key, cost, WINDOW_MS)
    const spent = spentHere > limit ? spentHere : await store.add(key, cost, WINDOW_MS).catch(() => spentHere)
    if (spent <= limit) return
    const retryAfter = Math.ceil((WINDOW_MS - (now % WINDOW_MS)) / 1000)
    const message = `rate limit exceeded: a cost of ${limit} a minute (rate-limit); try again in ${retryAfter} s`
    throw new RpcError(CODE.limitExceeded, message, { data: { retryAfter } })
  }
}
