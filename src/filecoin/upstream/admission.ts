import { LRUCache } from 'lru-cache'
import type { Priority, Requester } from '../../limits/index.ts'
import type { Bucket } from './bucket.ts'
import { createLedger, type Ledger } from './ledger.ts'
import { type Cost, MINUTE_MS, partOf, type Quota } from './quota.ts'

/**
 * A step may begin while all use, with it, stays under the `ceiling` of the quota. What is above is kept for cheap
 * calls. One requester may take its `share`: a client all at once, and the others evenly over the window.
 */
const SHARES: Record<Priority, { ceiling: number; share: number }> = {
  tip: { ceiling: 0.85, share: 0.15 },
  client: { ceiling: 0.8, share: 0.4 },
  background: { ceiling: 0.5, share: 0.4 },
}
/** A step is not broken off for a client, so one in the background takes no more than this part of a quota. */
const BACKGROUND_STEP = 0.1
/** About what mainnet's tipsets cost. A step goes this many requests deep, however few tipsets it reads at once. */
const COST = { callsPerTipset: 12, depth: 4, tipsetsAtOnce: 32 }
/** An admitted step takes its tokens within about this long. */
const STARTING_MS = 1500
/** Under a quota with a shorter window, a client's range may take this long. */
const RANGE_MS = 30_000
const MAX_CLIENTS = 1000

/** Shares one upstream's bucket between clients and background work. */
export interface Admission {
  /** Admits a step and gives 0, or gives how long to wait before asking again. */
  tryAdmit(requester: Requester, tipsets: number): number
  affordableTipsets(requester: Requester): number
}

export function createAdmission(bucket: Bucket, batchLimit: () => number): Admission {
  const newLedger = () => createLedger(() => bucket.quota()?.windowMs ?? MINUTE_MS)
  const byClient = new LRUCache<string, Ledger>({ max: MAX_CLIENTS, memoMethod: newLedger })
  const admitted = newLedger()
  const nextAt = { tip: 0, background: 0 }

  function costOf(tipsets: number): Cost {
    if (!tipsets) return { requests: 1, calls: 1 }
    const calls = tipsets * COST.callsPerTipset
    return { requests: COST.depth * Math.ceil(tipsets / COST.tipsetsAtOnce) + calls / batchLimit(), calls }
  }

  function tipsetsIn(quota: Quota, part: number) {
    const requests = part * (quota.requests ?? Number.POSITIVE_INFINITY) - COST.depth
    const calls = part * (quota.calls ?? Number.POSITIVE_INFINITY)
    const requestsEach = COST.depth / COST.tipsetsAtOnce + COST.callsPerTipset / batchLimit()
    return Math.max(1, Math.floor(Math.min(requests / requestsEach, calls / COST.callsPerTipset)))
  }

  const startingPart = (quota: Quota) =>
    partOf(quota, admitted.total(Date.now() - Math.min(STARTING_MS, quota.windowMs)))

  return {
    tryAdmit({ priority, client = '' }, tipsets) {
      const quota = bucket.quota()
      if (!quota) return bucket.pauseMs()
      const { ceiling, share } = SHARES[priority]
      const cost = costOf(tipsets)
      // A step that is larger than a whole share must still get its turn.
      const part = Math.min(share, partOf(quota, cost))
      const ownMs =
        priority === 'client' ? byClient.memo(client).msUntilDown(quota, share - part) : nextAt[priority] - Date.now()
      const waitMs = Math.max(ownMs, bucket.msUntilDown(ceiling - part))
      if (waitMs > 0) return waitMs
      const room = ceiling - part - startingPart(quota)
      if (room < 0 || bucket.msUntilDown(room)) return Math.min(STARTING_MS, quota.windowMs) / 3
      admitted.add(cost)
      if (priority === 'client') byClient.memo(client).add(cost)
      // The tip comes once an epoch, so only its polls need spacing.
      else if (priority === 'background' || !tipsets)
        nextAt[priority] = Date.now() + (partOf(quota, cost) / share) * quota.windowMs
      return 0
    },
    affordableTipsets({ priority, client = '' }) {
      const status = bucket.status()
      if (!status) return Number.POSITIVE_INFINITY
      const { quota, used } = status
      if (priority !== 'client') return tipsetsIn(quota, BACKGROUND_STEP)
      const { ceiling, share } = SHARES.client
      const own = partOf(quota, byClient.memo(client).total(Date.now() - quota.windowMs))
      const later = share * Math.floor(RANGE_MS / quota.windowMs)
      return tipsetsIn(quota, Math.min(share - own, ceiling - used) + later)
    },
  }
}
