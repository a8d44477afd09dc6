import type { HttpReply, Runtime } from '../../support/index.ts'
import type { Endpoint } from '../endpoint.ts'
import { type BucketStore, createBucketSync, type Pause } from './bucket-sync.ts'
import { createLedger } from './ledger.ts'
import { type Cost, describeQuota, MINUTE_MS, partOf, type RateLimit, readRateLimit } from './quota.ts'
import { createQuotaEstimate, type SourcedQuota } from './quota-estimate.ts'

/** Without Retry-After, a pause is as long as the refusals have lasted, within these bounds. */
const GUESSED_PAUSE_MS = { least: 500, most: 8000 }
const MAX_PAUSE_MS = 300_000
/** How long a header's count of what is left is believed: until its reset, but for a minute at most. */
const REMAINDER_MS = { withoutReset: 2000, most: MINUTE_MS }
const REPLY_MS = 250
/** A reset that comes nearer this many times as fast as the clock is in milliseconds, and not in seconds. */
const TOO_FAST = 100

export interface BudgetStatus {
  quota: SourcedQuota
  /** The part of the quota that is used. */
  used: number
  pauseMs: number
}

/** The sender of a request reports what comes of it. */
interface Outcome {
  replied(reply: HttpReply): void
  answered(): void
  /** So many of its calls were refused. A server that is down says so with a status from 500, which shows no quota. */
  refused(count: number, retryAfterMs: number | undefined, status?: number): void
}

/** One upstream's token bucket. A request is held back only by what is certain: a stated quota, or the provider's word. */
export interface Bucket {
  /** Takes the tokens for a request that is leaving. */
  take(calls: number): Outcome
  /** How long nothing at all may be sent. */
  pauseMs(): number
  /** How long until no more than that part of the quota is used. */
  msUntilDown(part: number): number
  /** The most calls that the next request may hold. */
  maxBatch(): number
  /** Whether it has been refusing for longer than any quota by the minute would. */
  isBlocked(): boolean
  /** The requests that this process has sent so far. */
  sent(): number
  quota(): SourcedQuota | undefined
  status(): BudgetStatus | undefined
}

export function createBucket(endpoint: Endpoint, runtime: Runtime, store?: () => BucketStore): Bucket {
  const windowMs = (): number => estimate.get()?.windowMs ?? MINUTE_MS
  const ledger = createLedger(windowMs)
  const estimate = createQuotaEstimate(endpoint, ledger)
  const replicas = store && createBucketSync(endpoint.name, store, { onUse, onPause }, runtime)
  const sent: Cost = { requests: 0, calls: 0 }
  let pausedUntil = 0
  let refusedSince: number | undefined
  /** Halved by a refusal and doubled by an answer, where it is not known what is left. */
  let batchSize = Number.POSITIVE_INFINITY
  /** The provider's last headers, when they came, and what had been sent when that request left. */
  let last: { told: RateLimit; at: number; sent: Cost } | undefined
  let resetsInMs = false
  const logged = { source: '', pauseAt: 0 }

  function onUse({ requests, calls }: Cost, overMs: number) {
    const part = Math.min(1, windowMs() / overMs)
    ledger.add({ requests: requests * part, calls: calls * part })
  }

  function onPause(pause: Pause) {
    if (pause.learnt) estimate.adopt(pause.learnt)
    pausedUntil = Math.max(pausedUntil, Math.min(pause.pausedUntil, Date.now() + MAX_PAUSE_MS))
  }

  /** What is left by the provider's last word, less what has been sent since. */
  function remainder() {
    if (!last) return undefined
    const ms = last.at + Math.min(last.told.resetMs ?? REMAINDER_MS.withoutReset, REMAINDER_MS.most) - Date.now()
    const unit = estimate.unit() ?? 'requests'
    const left = last.told.remaining - (sent[unit] - last.sent[unit])
    return ms > 0 ? { left, used: 1 - left / last.told.limit, ms } : undefined
  }

  /** What a stated quota has room for, in its own unit. */
  function statedRoom() {
    const [quota, unit] = [estimate.get(), estimate.unit()]
    if (quota?.source !== 'stated' || !unit) return Number.POSITIVE_INFINITY
    return Math.floor((quota[unit] ?? Number.POSITIVE_INFINITY) - ledger.total(Date.now() - quota.windowMs)[unit])
  }

  function pauseMs() {
    const [quota, told] = [estimate.get(), remainder()]
    const statedMs =
      quota?.source === 'stated' ? ledger.msUntilDown(quota, 1 - partOf(quota, { requests: 1, calls: 1 })) : 0
    // If requests that are under way have taken the rest, their replies will soon tell what is really left.
    const toldMs = told && told.left <= 0 ? Math.min(told.ms, last?.told.remaining ? REPLY_MS : told.ms) : 0
    return Math.max(0, pausedUntil - Date.now(), toldMs, statedMs)
  }

  function msUntilDown(part: number) {
    const [quota, told] = [estimate.get(), remainder()]
    if (!quota) return pauseMs()
    replicas?.sync(quota)
    if (told && quota.source === 'announced') return Math.max(pauseMs(), told.used > part ? told.ms : 0)
    const resetAt = last?.told.resetMs === undefined ? 0 : last.at + last.told.resetMs
    const start = quota.source === 'announced' && resetAt <= Date.now() ? resetAt : 0
    return Math.max(pauseMs(), ledger.msUntilDown(quota, part, start))
  }

  function readHeaders({ headers }: HttpReply) {
    const told = readRateLimit(headers)
    if (!told?.resetMs) return told
    const fallMs = (last?.told.resetMs ?? 0) - told.resetMs
    const elapsedMs = Date.now() - (last?.at ?? 0)
    if (told.resetMs > 10 * MINUTE_MS && fallMs > 5000 + TOO_FAST * elapsedMs) resetsInMs = true
    return resetsInMs ? { ...told, resetMs: told.resetMs / 1000 } : told
  }

  function conclude() {
    const quota = estimate.get()
    if (quota) replicas?.sync(quota)
    if (quota && quota.source !== logged.source) {
      const fields = { upstream: endpoint.name, quota: describeQuota(quota), source: quota.source }
      runtime.log.info(fields, "keeping within an upstream's quota")
    }
    logged.source = quota?.source ?? ''
  }

  function pause(calls: number, askedMs: number | undefined, showsQuota: boolean) {
    const now = Date.now()
    refusedSince ??= now
    const ms = askedMs ?? Math.min(GUESSED_PAUSE_MS.most, Math.max(GUESSED_PAUSE_MS.least, now - refusedSince))
    if (calls > 1 && estimate.unit() !== 'requests') batchSize = Math.min(batchSize, Math.ceil(calls / 2))
    const isNew = pausedUntil <= now
    pausedUntil = Math.max(pausedUntil, now + Math.min(ms, MAX_PAUSE_MS))
    const learnt = isNew && showsQuota ? estimate.learn(calls, ms) : undefined
    if (isNew) replicas?.publish({ pausedUntil, learnt })
    if (now - logged.pauseAt < MINUTE_MS) return
    logged.pauseAt = now
    const seconds = Math.ceil((pausedUntil - now) / 1000)
    runtime.log.warn({ upstream: endpoint.name, seconds }, 'an upstream asks for a pause')
  }

  function take(calls: number): Outcome {
    const refund = ledger.add({ requests: 1, calls })
    sent.requests++
    sent.calls += calls
    replicas?.count(calls)
    const mark = { ...sent }
    let told: RateLimit | undefined
    return {
      replied(reply) {
        told = readHeaders(reply)
        // Replies can overtake one another.
        if (!told || (last && last.sent.requests > mark.requests)) return
        const charged = last?.sent.requests === mark.requests - 1 ? last.told.remaining - told.remaining : undefined
        estimate.announce(told, reply.status === 200 ? calls : 0, charged)
        last = { told, at: Date.now(), sent: mark }
      },
      answered() {
        refusedSince = undefined
        if (calls >= batchSize / 2) batchSize *= 2
        if (!told) last = undefined
        estimate.accept(Boolean(told))
        conclude()
      },
      refused(count, retryAfterMs, status = 0) {
        refund({ requests: count === calls ? 1 : 0, calls: count })
        const hasRoomForLess = told && told.remaining > 0 && told.remaining < calls
        if (count < calls || hasRoomForLess) estimate.countsCalls()
        const resetMs = told?.remaining === 0 && told.resetMs ? Math.min(told.resetMs, REMAINDER_MS.most) : undefined
        if (!hasRoomForLess) pause(calls, retryAfterMs ?? resetMs, status < 500)
        conclude()
      },
    }
  }

  return {
    take,
    pauseMs,
    msUntilDown,
    sent: () => sent.requests,
    quota: estimate.get,
    isBlocked: () => pauseMs() > 0 && pausedUntil - (refusedSince ?? Date.now()) > 1.5 * MINUTE_MS,
    maxBatch() {
      if (estimate.unit() !== 'calls') return batchSize
      const limits = [remainder()?.left, estimate.get()?.calls].flatMap((limit) => limit ?? [])
      return Math.max(1, Math.floor(Math.min(batchSize, statedRoom(), ...limits)))
    },
    status() {
      const quota = estimate.get()
      if (!quota) return undefined
      const told = quota.source === 'announced' ? remainder() : undefined
      return { quota, used: told?.used ?? partOf(quota, ledger.total(Date.now() - quota.windowMs)), pauseMs: pauseMs() }
    },
  }
}
