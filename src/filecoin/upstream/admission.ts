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
const BACKGROUND_STEP = 0.13
/**
 * About what mainnet's tipsets cost. A step goes `depth` requests deep. Its answers are taken up over many turns, so
 * the calls that follow need more requests, and most for a client, who reads logs and their emitters.
 */
const COST = {
  callsPerTipset: 9,
  depth: 4,
  tipsetsAtOnce: 32,
  requestsPerTipset: { client: 0.5, tip: 0.3, background: 0.3 },
}
/**
 * A distant node may have a quota that it does not announce. So background work starts slowly there, and speeds up
 * by so little each minute that the first refusal comes near the end of a window, and clients can wait it out.
 */
const SLOW_START = { fromMs: 40, perMinute: 50, growth: 1.15, until: 600, mostCharged: 4 }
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

interface Link {
  batchLimit(): number
  /** Undefined where the settings say that there is no quota. */
  roundTripMs(): number | undefined
}

export function createAdmission(bucket: Bucket, { batchLimit, roundTripMs }: Link): Admission {
  const newLedger = () => createLedger(() => bucket.quota()?.windowMs ?? MINUTE_MS)
  const byClient = new LRUCache<string, Ledger>({ max: MAX_CLIENTS, memoMethod: newLedger })
  const admitted = newLedger()
  const nextAt = { tip: 0, background: 0 }

  let slow = { perMinute: SLOW_START.perMinute, at: 0, sent: 0, cost: 0 }

  const requestsEach = (priority: Priority) => COST.requestsPerTipset[priority] + COST.callsPerTipset / batchLimit()

  function costOf(priority: Priority, tipsets: number): Cost {
    if (!tipsets) return { requests: 1, calls: 1 }
    const requests = COST.depth * Math.ceil(tipsets / COST.tipsetsAtOnce) + tipsets * requestsEach(priority)
    return { requests, calls: tipsets * COST.callsPerTipset }
  }

  function tipsetsIn(quota: Quota, part: number, priority: Priority) {
    const requests = part * (quota.requests ?? Number.POSITIVE_INFINITY) - COST.depth
    const calls = part * (quota.calls ?? Number.POSITIVE_INFINITY)
    const each = COST.depth / COST.tipsetsAtOnce + requestsEach(priority)
    return Math.max(1, Math.floor(Math.min(requests / each, calls / COST.callsPerTipset)))
  }

  /** Clients' requests count towards the pace too, but not so far that they stop the work. */
  function slowStartMs({ requests }: Cost) {
    if ((roundTripMs() ?? 0) < SLOW_START.fromMs || slow.perMinute >= SLOW_START.until) return 0
    const minutes = Math.min(bucket.sent() - slow.sent, SLOW_START.mostCharged * slow.cost) / slow.perMinute
    const waitMs = slow.at + Math.max(minutes, slow.cost / slow.perMinute) * MINUTE_MS - Date.now()
    if (waitMs > 0) return waitMs
    const perMinute = slow.perMinute * SLOW_START.growth ** minutes
    slow = { perMinute, at: Date.now(), sent: bucket.sent(), cost: requests }
    return 0
  }

  const startingPart = (quota: Quota) =>
    partOf(quota, admitted.total(Date.now() - Math.min(STARTING_MS, quota.windowMs)))

  return {
    tryAdmit({ priority, client = '' }, tipsets) {
      const quota = bucket.quota()
      const cost = costOf(priority, tipsets)
      if (!quota) return bucket.pauseMs() || (priority === 'background' ? slowStartMs(cost) : 0)
      slow.perMinute = SLOW_START.perMinute
      const { ceiling, share } = SHARES[priority]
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
      if (priority !== 'client') return tipsetsIn(quota, BACKGROUND_STEP, priority)
      const { ceiling, share } = SHARES.client
      const own = partOf(quota, byClient.memo(client).total(Date.now() - quota.windowMs))
      const later = share * Math.floor(RANGE_MS / quota.windowMs)
      return tipsetsIn(quota, Math.min(share - own, ceiling - used) + later, priority)
    },
  }
}
