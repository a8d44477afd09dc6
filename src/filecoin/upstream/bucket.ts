// One upstream's token bucket: its size, the tokens that are out, and the provider's pauses.

import type { HttpReply, Runtime } from '../../support/index.ts'
import type { Endpoint } from '../endpoint.ts'
import { type BucketStore, createBucketSync, type Pause } from './bucket-sync.ts'
import {
  type Cost,
  climb,
  describeQuota,
  type LearntQuota,
  MINUTE_MS,
  ONE_CALL,
  partOf,
  type Quota,
  type RateLimit,
  readRateLimit,
  UNITS,
  type Unit,
} from './quota.ts'

export interface BucketStatus {
  quota: Quota & { source: 'stated' | 'announced' | 'learnt' | 'preset' }
  /** The part of the quota that is used. */
  used: number
  pauseMs: number
}

/** The sender of a request reports what comes of it. */
interface Feedback {
  replied(reply: HttpReply): void
  answered(): void
  /** So many of its calls were refused. A server that is down says so with a status from 500, which shows no quota. */
  refused(count: number, retryAfterMs: number | undefined, status?: number): void
}

export interface TokenBucket {
  /** Takes the tokens for a request that is leaving. */
  take(calls: number): Feedback
  /** How long nothing at all may be sent. Only a stated quota or the provider's own word causes this. */
  pauseMs(): number
  /** How long until no more than that part of the quota is used. */
  msUntilDown(part: number): number
  /** The most calls that the next request may hold. */
  maxBatch(): number
  /** Whether it has been refusing for longer than any quota by the minute would. */
  isBlocked(): boolean
  /** Whether the quota is more than a guess: stated, announced, or met by a refusal where it was expected. */
  isCertain(): boolean
  /** For a node that comes back. It may have refused requests only because it was failing. */
  forgetLearnt(): void
  /** The requests that this process has sent so far. */
  sent(): number
  quota(): BucketStatus['quota'] | undefined
  status(): BucketStatus | undefined
}

/** Uses that are close in time share an entry, so that a window never has more than this many. */
const ENTRIES = 240

/** Tokens that have been taken. Each comes back one window later, which suits a fixed window and a sliding one. */
export class Ledger {
  readonly #entries: (Cost & { at: number })[] = []

  /** Returns the entry that holds the cost, from which a refund can be taken. */
  add(cost: Cost, windowMs: number): Cost {
    const [now, entries] = [Date.now(), this.#entries]
    while (entries[0] && entries[0].at < now - Math.max(MINUTE_MS, windowMs)) entries.shift()
    const last = entries.at(-1)
    const entry = last && now - last.at < windowMs / ENTRIES ? last : { at: now, requests: 0, calls: 0 }
    if (entry !== last) entries.push(entry)
    for (const unit of UNITS) entry[unit] += cost[unit]
    return entry
  }

  /** The sum of the last `ms`, and when its first part was taken. */
  total(ms: number): Cost & { firstAt: number | undefined } {
    const start = Date.now() - ms
    const entries = this.#entries.filter(({ at }) => at >= start)
    const sum = (unit: Unit) => entries.reduce((total, entry) => total + entry[unit], 0)
    return { requests: sum('requests'), calls: sum('calls'), firstAt: entries.find(({ calls }) => calls > 0)?.at }
  }

  used(quota: Quota): number {
    return partOf(quota, this.total(quota.windowMs))
  }

  /** How long until what was taken from `start` on is no more than that part of the quota. */
  msUntilDown(quota: Quota, part: number, start = 0): number {
    const kept = { requests: 0, calls: 0 }
    for (const entry of this.#entries.filter(({ at }) => at >= start).reverse()) {
      for (const unit of UNITS) kept[unit] += entry[unit]
      // An entry also holds what was taken a moment after it began.
      const backAt = entry.at + quota.windowMs * (1 + 1 / ENTRIES)
      if (partOf(quota, kept) > part) return Math.max(0, backAt - Date.now())
    }
    return 0
  }
}

/** Without Retry-After, a pause is as long as the refusals have lasted, within these bounds. */
const GUESSED_PAUSE_MS = { least: 500, most: 8000 }
const MAX_PAUSE_MS = 300_000
/** How long a header's count of what is left is believed: until its reset, but for a minute at most. */
const REMAINDER_MS = { withoutReset: 2000, most: MINUTE_MS }
const REPLY_MS = 250
/** A reset that comes nearer this many times as fast as the clock is in milliseconds, and not in seconds. */
const TOO_FAST = 100
/** A learnt quota holds for a while, and twice as long each time that trying more is refused. */
const HOLD_MS = { first: 5 * MINUTE_MS, most: 40 * MINUTE_MS }
/** A refusal after less than this is due to something else than our own use. */
const LEAST_TELLING = { requests: 20, calls: 200 }
/** No provider allows so few requests and yet so many calls, so it is the calls that it counts. */
const ONLY_CALLS = { requests: 50, calls: 300 }

export function createBucket(endpoint: Endpoint, runtime: Runtime, store?: () => BucketStore): TokenBucket {
  const stated = endpoint.quota === 'none' ? undefined : endpoint.quota
  const preset = endpoint.quota === 'none' ? undefined : endpoint.presetQuota
  const ledger = new Ledger()
  const replicas = store && createBucketSync(endpoint.name, store, { onUse, onPause }, runtime)
  const sent: Cost = { requests: 0, calls: 0 }
  const logged = { source: '', pauseAt: 0 }
  /** The provider's last headers, when they came, and what had been sent when that request left. */
  let told: (RateLimit & { at: number; sent: Cost }) | undefined
  let resetsInMs = false
  /** What the provider is known to count. */
  let unit = stated && UNITS.find((each) => stated[each])
  let learnt: LearntQuota | undefined
  let holdMs = HOLD_MS.first
  let pausedUntil = 0
  let refusedSince: number | undefined
  /** Halved by a refusal and doubled by an answer, where it is not known what is left. */
  let batchSize = Infinity

  function quota(): BucketStatus['quota'] | undefined {
    if (stated) return { ...stated, source: 'stated' }
    if (told) {
      const windowMs = Math.max(told.windowMs || MINUTE_MS, told.resetMs ?? 0)
      return { [unit ?? 'requests']: told.limit, windowMs, source: 'announced' }
    }
    const climbed = climb(learnt)
    return climbed ? { ...climbed, source: 'learnt' } : preset && { ...preset, source: 'preset' }
  }

  const windowMs = () => quota()?.windowMs ?? MINUTE_MS

  function onUse({ requests, calls }: Cost, overMs: number) {
    const part = Math.min(1, windowMs() / overMs)
    ledger.add({ requests: requests * part, calls: calls * part }, windowMs())
  }

  function onPause(pause: Pause) {
    if (pause.learnt && pause.learnt.since > (learnt?.since ?? 0)) learnt = pause.learnt
    pausedUntil = Math.max(pausedUntil, Math.min(pause.pausedUntil, Date.now() + MAX_PAUSE_MS))
  }

  /** What is left by the provider's last word, less what has been sent since, and how long that holds. */
  function remainder() {
    if (!told) return undefined
    const ms = told.at + Math.min(told.resetMs ?? REMAINDER_MS.withoutReset, REMAINDER_MS.most) - Date.now()
    const left = told.remaining - (sent[unit ?? 'requests'] - told.sent[unit ?? 'requests'])
    return ms > 0 ? { left, used: 1 - left / told.limit, ms } : undefined
  }

  function pauseMs() {
    const statedMs = stated ? ledger.msUntilDown(stated, 1 - partOf(stated, ONE_CALL)) : 0
    const rest = remainder()
    let toldMs = rest && rest.left <= 0 ? rest.ms : 0
    // If requests that are under way have taken the rest, their replies will soon tell what is really left.
    if (told?.remaining) toldMs = Math.min(toldMs, REPLY_MS)
    return Math.max(0, pausedUntil - Date.now(), toldMs, statedMs)
  }

  function msUntilDown(part: number) {
    const size = quota()
    if (!size) return pauseMs()
    replicas?.sync(size)
    if (stated || !told) return Math.max(pauseMs(), ledger.msUntilDown(size, part))
    const rest = remainder()
    if (rest) return Math.max(pauseMs(), rest.used > part ? rest.ms : 0)
    // What was taken before a reset that has passed is back.
    const resetAt = told.at + (told.resetMs ?? Infinity)
    return Math.max(pauseMs(), ledger.msUntilDown(size, part, resetAt <= Date.now() ? resetAt : 0))
  }

  function readHeaders({ headers }: HttpReply) {
    const limit = readRateLimit(headers)
    if (!limit?.resetMs) return limit
    const fallMs = (told?.resetMs ?? 0) - limit.resetMs
    const elapsedMs = Date.now() - (told?.at ?? 0)
    if (limit.resetMs > 10 * MINUTE_MS && fallMs > 5000 + TOO_FAST * elapsedMs) resetsInMs = true
    return resetsInMs ? { ...limit, resetMs: limit.resetMs / 1000 } : limit
  }

  /** Headers name no unit and often no window, so both are read from what a request of so many calls was charged. */
  function announce(limit: RateLimit, calls: number, sentThen: Cost) {
    const used = limit.limit - limit.remaining
    const charged = told?.sent.requests === sentThen.requests - 1 ? told.remaining - limit.remaining : undefined
    // The first is proof. The second may be chance, where others use the quota too.
    if (calls > 1 && (used < calls || charged === 1)) unit = 'requests'
    else if (calls > 1 && (used === calls || charged === calls)) unit ??= 'calls'
    // The first use of a window is told the whole of its length.
    const firstResetMs = used <= (unit === 'calls' ? calls : 1) ? limit.resetMs : undefined
    const knownMs = limit.limit === told?.limit ? told.windowMs : undefined
    told = { ...limit, windowMs: limit.windowMs ?? firstResetMs ?? knownMs, at: Date.now(), sent: sentThen }
  }

  /** Takes what was accepted before a refusal for the quota, whose window then ends with the pause. */
  function learn(refusedCalls: number, pauseMs: number): LearntQuota | undefined {
    const { requests, calls, firstAt } = ledger.total(MINUTE_MS + 1000 - pauseMs)
    if (firstAt === undefined || (requests < LEAST_TELLING.requests && calls < LEAST_TELLING.calls)) return undefined
    const looksLikeCalls = refusedCalls > 1 && requests < ONLY_CALLS.requests && calls >= ONLY_CALLS.calls
    const limits = unit === 'calls' || looksLikeCalls ? { calls } : { requests, ...(refusedCalls > 1 && { calls }) }
    if (!learnt || !climb(learnt)) holdMs = HOLD_MS.first
    else if (learnt.since < Date.now()) holdMs = Math.min(2 * holdMs, HOLD_MS.most)
    const endsAt = Date.now() + pauseMs
    // Consecutive refusals count once, since they may come from a brief overload.
    const isConfirmed = refusedSince === undefined || Boolean(learnt?.wasExpected)
    const wasExpected = preset !== undefined || (climb(learnt) !== undefined && isConfirmed)
    learnt = { ...limits, windowMs: Math.max(1000, endsAt - firstAt), since: endsAt + holdMs, wasExpected }
    return learnt
  }

  /** Cheap calls are not held to a learnt quota, and may so show that it is larger. */
  function raiseLearnt() {
    if (!learnt) return
    const accepted = ledger.total(learnt.windowMs)
    for (const each of UNITS) if (learnt[each]) learnt[each] = Math.max(learnt[each], accepted[each])
  }

  function pause(calls: number, askedMs: number | undefined, showsQuota: boolean) {
    const now = Date.now()
    const refusedMs = now - (refusedSince ?? now)
    const ms = askedMs ?? Math.min(GUESSED_PAUSE_MS.most, Math.max(GUESSED_PAUSE_MS.least, refusedMs))
    if (calls > 1 && unit !== 'requests') batchSize = Math.min(batchSize, Math.ceil(calls / 2))
    const isNew = pausedUntil <= now
    pausedUntil = Math.max(pausedUntil, now + Math.min(ms, MAX_PAUSE_MS))
    const lesson = isNew && showsQuota ? learn(calls, ms) : undefined
    refusedSince ??= now
    if (isNew) replicas?.publish({ pausedUntil, learnt: lesson })
    if (now - logged.pauseAt < MINUTE_MS) return
    logged.pauseAt = now
    const seconds = Math.ceil((pausedUntil - now) / 1000)
    runtime.log.warn({ upstream: endpoint.name, seconds }, 'an upstream asks for a pause')
  }

  /** Tells the replicas of our use, and the log of a quota that is new. */
  function report() {
    const size = quota()
    if (size) replicas?.sync(size)
    if (size && size.source !== logged.source) {
      const fields = { upstream: endpoint.name, quota: describeQuota(size), source: size.source }
      runtime.log.info(fields, "keeping within an upstream's quota")
    }
    logged.source = size?.source ?? ''
  }

  function take(calls: number): Feedback {
    const entry = ledger.add({ requests: 1, calls }, windowMs())
    sent.requests++
    sent.calls += calls
    replicas?.count(calls)
    const sentThen = { ...sent }
    let limit: RateLimit | undefined
    return {
      replied(reply) {
        limit = readHeaders(reply)
        const isOvertaken = told && told.sent.requests > sentThen.requests
        if (limit && !isOvertaken) announce(limit, reply.status === 200 ? calls : 0, sentThen)
      },
      answered() {
        refusedSince = undefined
        if (calls >= batchSize / 2) batchSize *= 2
        if (!limit) told = undefined
        raiseLearnt()
        report()
      },
      refused(count, retryAfterMs, status = 0) {
        entry.calls -= count
        if (count === calls) entry.requests--
        const hasRoomForLess = limit && limit.remaining > 0 && limit.remaining < calls
        if (count < calls || hasRoomForLess) unit = 'calls'
        const resetMs = limit?.remaining === 0 && limit.resetMs ? Math.min(limit.resetMs, REMAINDER_MS.most) : undefined
        if (!hasRoomForLess) pause(calls, retryAfterMs ?? resetMs, status < 500)
        report()
      },
    }
  }

  return {
    take,
    pauseMs,
    msUntilDown,
    quota,
    forgetLearnt() {
      learnt = undefined
    },
    sent: () => sent.requests,
    isBlocked: () => pauseMs() > 0 && pausedUntil - (refusedSince ?? Date.now()) > 1.5 * MINUTE_MS,
    isCertain: () => Boolean(stated ?? told ?? (climb(learnt) && learnt?.wasExpected)),
    maxBatch() {
      if (unit !== 'calls') return batchSize
      const statedLeft = stated?.calls && stated.calls - ledger.total(stated.windowMs).calls
      const limits = [statedLeft, remainder()?.left, quota()?.calls].flatMap((limit) => limit ?? [])
      return Math.max(1, Math.floor(Math.min(batchSize, ...limits)))
    },
    status() {
      const size = quota()
      const used = stated ? undefined : remainder()?.used
      return size && { quota: size, used: used ?? ledger.used(size), pauseMs: pauseMs() }
    },
  }
}
