// Who may take the tokens of one upstream's bucket.

import { LRUCache } from 'lru-cache'
import type { Priority, Requester } from '../../limits/index.ts'
import { Ledger, type TokenBucket } from './bucket.ts'
import { type Cost, MINUTE_MS, ONE_CALL, partOf, type Quota } from './quota.ts'

/** The `try` methods take the tokens and give 0, or give how long to wait before trying again. */
export interface Shares {
  /** For a step of work that reads so many tipsets, or for one poll if none. */
  tryStep(requester: Requester, tipsets: number): number
  /** For any one call that is made on a client's behalf. */
  tryCall(client: string): number
  /** Divides the cost of a request that is leaving among the clients of its calls. */
  charge(calls: readonly { client?: string | undefined }[]): void
  affordableTipsets(requester: Requester): number
}

/**
 * A step may begin while all use, with it, stays under the `ceiling` of the quota. What is above is kept for cheap
 * calls. One requester may take its `share`: a client all at once, and the others evenly over the window.
 */
const STEPS: Record<Priority, { ceiling: number; share: number }> = {
  tip: { ceiling: 0.85, share: 0.15 },
  client: { ceiling: 0.8, share: 0.4 },
  background: { ceiling: 0.5, share: 0.4 },
}
/** All of a client's calls may take so many times what is left free, and always the `least` part of the quota. */
const CALLS = { timesFree: 4, least: 0.1 }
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
/** A client is alone once no other has called for this long. */
const ALONE_MS = 5 * MINUTE_MS

interface Connectivity {
  batchLimit(): number
  /** Undefined where the settings say that there is no quota. */
  roundTripMs(): number | undefined
}

export function createShares(bucket: TokenBucket, { batchLimit, roundTripMs }: Connectivity): Shares {
  /** What each client's steps were expected to cost, and what its calls did cost. */
  const clients = new LRUCache<string, { steps: Ledger; calls: Ledger }>({
    max: MAX_CLIENTS,
    memoMethod: () => ({ steps: new Ledger(), calls: new Ledger() }),
  })
  const allSteps = new Ledger()
  const nextAt = { tip: 0, background: 0 }
  let lastClient: string | undefined
  let sharedUntil = 0
  let slow = { perMinute: SLOW_START.perMinute, at: 0, sent: 0, cost: 0 }

  const requestsEach = (priority: Priority) => COST.requestsPerTipset[priority] + COST.callsPerTipset / batchLimit()

  function costOf(priority: Priority, tipsets: number): Cost {
    if (!tipsets) return ONE_CALL
    const requests = COST.depth * Math.ceil(tipsets / COST.tipsetsAtOnce) + tipsets * requestsEach(priority)
    return { requests, calls: tipsets * COST.callsPerTipset }
  }

  function tipsetsIn(quota: Quota, part: number, priority: Priority) {
    const requests = part * (quota.requests ?? Infinity) - COST.depth
    const calls = part * (quota.calls ?? Infinity)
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

  function tryStep({ priority, client = '' }: Requester, tipsets: number) {
    const quota = bucket.quota()
    const cost = costOf(priority, tipsets)
    if (!quota) return bucket.pauseMs() || (priority === 'background' ? slowStartMs(cost) : 0)
    slow.perMinute = SLOW_START.perMinute
    const { ceiling, share } = STEPS[priority]
    // A step that is larger than a whole share must still get its turn.
    const part = Math.min(share, partOf(quota, cost))
    const ownMs =
      priority === 'client'
        ? clients.memo(client).steps.msUntilDown(quota, share - part)
        : nextAt[priority] - Date.now()
    const waitMs = Math.max(ownMs, bucket.msUntilDown(ceiling - part))
    if (waitMs > 0) return waitMs

    const startingMs = Math.min(STARTING_MS, quota.windowMs)
    const room = ceiling - part - partOf(quota, allSteps.total(startingMs))
    if (room < 0 || bucket.msUntilDown(room)) return startingMs / 3
    allSteps.add(cost, quota.windowMs)
    if (priority === 'client') clients.memo(client).steps.add(cost, quota.windowMs)
    // The tip comes once an epoch, so only its polls need spacing.
    else if (priority === 'background' || !tipsets)
      nextAt[priority] = Date.now() + (partOf(quota, cost) / share) * quota.windowMs
    return 0
  }

  /** No call waits for a quota that is only a guess. It pays its part of a full batch now, and the rest as it leaves. */
  function tryCall(client: string) {
    const quota = bucket.quota()
    if (!quota) return 0
    if (lastClient !== undefined && client !== lastClient) sharedUntil = Date.now() + ALONE_MS
    lastClient = client
    // A learnt quota may be too low, and a lone client can exceed it without starving others.
    const mayTryMore = quota.source === 'learnt' && Date.now() >= sharedUntil
    const { calls } = clients.memo(client)
    const own = calls.used(quota)
    if (own > CALLS.least && bucket.isCertain() && !mayTryMore) {
      // The bucket does not know yet of the calls that are about to leave.
      const free = 1 - Math.max(own, bucket.status()?.used ?? 0)
      // What the client gives back becomes free, and so counts on both sides.
      const excess = (own - CALLS.timesFree * free) / (1 + CALLS.timesFree)
      const waitMs = excess > 0 && calls.msUntilDown(quota, Math.max(CALLS.least, own - excess))
      if (waitMs) return waitMs
    }
    calls.add({ requests: 1 / batchLimit(), calls: 1 }, quota.windowMs)
    return 0
  }

  return {
    tryStep,
    tryCall,
    charge(calls) {
      const quota = bucket.quota()
      if (!quota) return
      const rest = { requests: Math.max(0, 1 / calls.length - 1 / batchLimit()), calls: 0 }
      for (const { client } of calls) if (client !== undefined) clients.memo(client).calls.add(rest, quota.windowMs)
    },
    affordableTipsets({ priority, client = '' }) {
      const status = bucket.status()
      if (!status) return Infinity
      const { quota, used } = status
      if (priority !== 'client') return tipsetsIn(quota, BACKGROUND_STEP, priority)
      const { ceiling, share } = STEPS.client
      const own = clients.memo(client).steps.used(quota)
      const later = share * Math.floor(RANGE_MS / quota.windowMs)
      return tipsetsIn(quota, Math.min(share - own, ceiling - used) + later, priority)
    },
  }
}
