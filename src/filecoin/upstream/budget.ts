import type { HttpReply, Runtime } from '../../support/index.ts'
import type { Endpoint } from '../endpoint.ts'
import { type BudgetStore, createBudgetSync, type Pause } from './budget-sync.ts'
import { describeQuota, MINUTE_MS, type RateLimit, readRateLimit, UNITS } from './quota.ts'
import { createQuotaEstimate, type SourcedQuota } from './quota-estimate.ts'
import { type Cost, createUsage } from './usage.ts'

/**
 * Background work begins only while all use, the clients' too, keeps within its `share` of the quota, or is ahead of
 * that by no more than `burst` of a window. Once begun it runs as a client's does, so a client may safely join it.
 */
export const BACKGROUND_SHARES = {
  /** Following the head, and health checks. */
  poll: { share: 0.8, burst: 0.25 },
  /** Work that has no end of its own: the index, and watching the pool. */
  bulk: { share: 0.6, burst: 0.05 },
  /** Reading what nobody has asked for yet. */
  prefetch: { share: 0.15, burst: 0.25 },
}

export type BackgroundWork = keyof typeof BACKGROUND_SHARES

/** Without Retry-After, a pause is as long as the refusals have lasted, within these bounds. */
const GUESSED_PAUSE_MS = { least: 500, most: 8000 }
const MAX_PAUSE_MS = 300_000

export interface BudgetStatus {
  quota: SourcedQuota
  /** The part of the quota that the last window has used. */
  used: number
  pauseMs: number
}

export type QuotaBudget = ReturnType<typeof createQuotaBudget>

/** What one upstream may be sent, and when. Clients are held back only by the provider's word or a stated quota. */
export function createQuotaBudget(endpoint: Endpoint, runtime: Runtime, store?: () => BudgetStore) {
  const usage = createUsage((): number => estimate.get()?.windowMs ?? MINUTE_MS)
  const estimate = createQuotaEstimate(endpoint, usage)
  const replicas = store && createBudgetSync(endpoint.name, store, { onUse, onPause }, runtime)
  let pause = { from: 0, until: 0 }
  let refusedSince: number | undefined
  /** Halved by a refusal and doubled by an answer, where it is not known what is left. */
  let batchSize = Number.POSITIVE_INFINITY
  /** The provider's last word, and what had been sent when that request left. */
  let left: { remaining: number; limit: number; resetAt: number | undefined; sent: Cost } | undefined
  const sent: Cost = { requests: 0, calls: 0 }
  let logged = { source: '', pauseAt: 0 }

  function onUse({ requests, calls }: Cost, overMs: number) {
    const part = Math.min(1, (estimate.get()?.windowMs ?? MINUTE_MS) / overMs)
    usage.add({ requests: requests * part, calls: calls * part })
  }

  function onPause({ pausedUntil, learnt }: Pause) {
    if (learnt) estimate.adopt(learnt)
    if (pausedUntil > Date.now()) pauseFor(pausedUntil - Date.now())
  }

  function pauseFor(ms: number) {
    const now = Date.now()
    const until = Math.max(pause.until, now + Math.min(ms, MAX_PAUSE_MS))
    pause = { from: pause.until > now ? pause.from : now, until }
  }

  function knownQuota() {
    const quota = estimate.get()
    return quota?.source === 'assumed' ? undefined : quota
  }

  /** What is left by the provider's last word, less what has been sent since, until its window ends. */
  function announcedRoom() {
    if (!left?.resetAt || left.resetAt <= Date.now()) return undefined
    const unit = estimate.unit() ?? 'requests'
    return { room: left.remaining - (sent[unit] - left.sent[unit]), limit: left.limit, ms: left.resetAt - Date.now() }
  }

  /** The same for a stated quota, as a sliding window, which keeps within a fixed one too. */
  function statedRoom() {
    const quota = estimate.get()
    if (quota?.source !== 'stated') return undefined
    const used = usage.total(Date.now() - quota.windowMs)
    const room = Math.min(...UNITS.map((unit) => (quota[unit] ?? Number.POSITIVE_INFINITY) - used[unit]))
    return { room: Math.floor(room), ms: (used.firstAt ?? 0) + quota.windowMs + 1 - Date.now() }
  }

  function pauseMs(): number {
    const spent = [announcedRoom(), statedRoom()].map((one) => (one && one.room <= 0 ? one.ms : 0))
    return Math.min(MAX_PAUSE_MS, Math.max(0, pause.until - Date.now(), ...spent))
  }

  function conclude() {
    const known = knownQuota()
    if (known) replicas?.sync(known)
    const quota = estimate.get()
    if (!quota || quota.source === logged.source) return
    logged = { ...logged, source: quota.source }
    const fields = { upstream: endpoint.name, quota: describeQuota(quota), source: quota.source }
    if (quota.source === 'assumed') runtime.log.debug(fields, 'starting gently on a remote upstream')
    else runtime.log.info(fields, "keeping within an upstream's quota")
  }

  function refuse(calls: number, told: RateLimit | undefined, retryAfterMs: number | undefined, status?: number) {
    // The rest of the quota is still good for a smaller batch.
    if (told && told.remaining > 0 && told.remaining < calls) return estimate.countsCalls()
    refusedSince ??= Date.now()
    const guess = Math.min(GUESSED_PAUSE_MS.most, Math.max(GUESSED_PAUSE_MS.least, Date.now() - refusedSince))
    const ms = retryAfterMs ?? ((told?.remaining === 0 && told.resetMs) || guess)
    if (calls > 1 && estimate.unit() !== 'requests') batchSize = Math.min(batchSize, Math.ceil(calls / 2))
    // A server that is down for a while says so with 503, which tells nothing of a quota.
    if (status !== 503 && pause.until <= Date.now()) estimate.learn(calls, ms)
    pauseFor(ms)
    replicas?.publish({ pausedUntil: pause.until, learnt: estimate.learnt() })
    if (Date.now() - logged.pauseAt < MINUTE_MS) return
    logged = { ...logged, pauseAt: Date.now() }
    runtime.log.warn({ upstream: endpoint.name, seconds: Math.ceil(ms / 1000) }, 'an upstream asks for a pause')
  }

  /** Accounts for a request that is leaving. Its sender reports what comes of it. */
  function spend(calls: number) {
    const refund = usage.add({ requests: 1, calls })
    sent.requests++
    sent.calls += calls
    replicas?.count(calls)
    const mark = { ...sent }
    let told: RateLimit | undefined
    return {
      replied({ status, headers }: HttpReply, roundTripMs: number): void {
        estimate.recordRoundTrip(roundTripMs)
        told = readRateLimit(headers)
        // Replies can overtake one another.
        if (!told || (left && left.sent.requests > mark.requests)) return
        const charged = left?.sent.requests === mark.requests - 1 ? left.remaining - told.remaining : undefined
        estimate.announce(told, status === 200 ? calls : 0, charged)
        const { limit, remaining, resetMs } = told
        left = { limit, remaining, resetAt: resetMs === undefined ? undefined : Date.now() + resetMs, sent: mark }
      },
      answered(): void {
        refusedSince = undefined
        if (calls >= batchSize / 2) batchSize *= 2
        estimate.raiseLearnt()
        conclude()
      },
      /** So many of its calls were refused for the quota's sake. */
      refused(count: number, retryAfterMs: number | undefined, status?: number): void {
        refund({ requests: count === calls ? 1 : 0, calls: count })
        if (count < calls) estimate.countsCalls()
        refuse(calls, told, retryAfterMs, status)
        conclude()
      },
    }
  }

  function backgroundWaitMs(work: BackgroundWork): number {
    const quota = estimate.get()
    if (!quota) return pauseMs()
    replicas?.sync(quota)
    const { share, burst } = BACKGROUND_SHARES[work]
    const pacedMs = usage.drainedAt(quota, share) - burst * quota.windowMs - Date.now()
    const announced = announcedRoom()
    const headroomMs = announced && announced.room < (1 - share) * announced.limit ? announced.ms : 0
    if (work === 'bulk' && quota.source === 'assumed') estimate.recordWait(pacedMs)
    return Math.max(pauseMs(), pacedMs, headroomMs)
  }

  return {
    spend,
    /** How long nothing at all may be sent. */
    pauseMs,
    /** How long work that no client waits for must hold back. It should then ask again. */
    backgroundWaitMs,
    /** The quota that background work keeps to, which may be only assumed. */
    quota: estimate.get,
    /** Whether it is in a pause that is too long for any quota by the minute. */
    isBlocked: (): boolean => pause.until > Date.now() && pause.until - pause.from > 1.5 * MINUTE_MS,
    /** The most calls that the next request may hold. */
    maxBatch(): number {
      if (estimate.unit() !== 'calls') return batchSize
      const rooms = [announcedRoom()?.room, statedRoom()?.room, knownQuota()?.calls]
      return Math.max(1, Math.min(batchSize, ...rooms.flatMap((room) => room ?? [])))
    },
    status(): BudgetStatus | undefined {
      const quota = knownQuota()
      if (!quota) return undefined
      const total = usage.total(Date.now() - quota.windowMs)
      const used = Math.max(...UNITS.map((unit) => total[unit] / (quota[unit] ?? Number.POSITIVE_INFINITY)))
      return { quota, used, pauseMs: pauseMs() }
    },
  }
}
