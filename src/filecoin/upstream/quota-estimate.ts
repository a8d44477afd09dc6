import type { Endpoint } from '../endpoint.ts'
import { MINUTE_MS, type Quota, type RateLimit, UNITS, type Unit } from './quota.ts'
import type { Usage } from './usage.ts'

/** Where a quota comes from. One that is `assumed` is only caution towards a remote node that has shown none. */
export type QuotaSource = 'stated' | 'announced' | 'learnt' | 'preset' | 'assumed'
export type SourcedQuota = Quota & { source: QuotaSource }

/** A quota that was measured at a refusal, as of the end of that pause. */
export type LearntQuota = Quota & { since: number }

/** The least that public providers allow. */
const ASSUMED = { requests: 100, calls: 1800 }
/** A node that has taken this many times as much is believed to have no quota. */
const MAX_GROWTH = 16
/** The round trip from which a node is taken for remote. Providers use TLS, and may be in the same region. */
const REMOTE_MS = { plain: 40, secure: 5 }
const LEARNT_MS = 3_600_000
/** A refusal after less than this is due to something else than our own use. */
const LEAST_TELLING = { requests: 10, calls: 50 }
/** No provider allows so few requests and yet so many calls, so it is the calls that it counts. */
const ONLY_CALLS = { requests: 50, calls: 500 }

/** Works out an upstream's quota from the settings, its headers and its refusals. */
export function createQuotaEstimate({ quota: stated, presetQuota, urls }: Endpoint, usage: Usage) {
  const remoteMs = urls[0]?.startsWith('https:') ? REMOTE_MS.secure : REMOTE_MS.plain
  let announced: { limit: number; windowMs: number } | undefined
  let unit: Unit | undefined
  let statedWindowMs: number | undefined
  let learnt: LearntQuota | undefined
  let quickestMs: number | undefined
  let growth = 1
  let grownAt = 0

  function get(): SourcedQuota | undefined {
    if (typeof stated === 'object') return { ...stated, source: 'stated' }
    if (announced) return { [unit ?? 'requests']: announced.limit, windowMs: announced.windowMs, source: 'announced' }
    if (learnt && Date.now() - learnt.since < LEARNT_MS) {
      const { since: _, ...quota } = learnt
      return { ...quota, source: 'learnt' }
    }
    if (stated === 'none') return undefined
    if (presetQuota) return { ...presetQuota, source: 'preset' }
    if ((quickestMs ?? 0) < remoteMs || growth >= MAX_GROWTH) return undefined
    const [requests, calls] = [ASSUMED.requests * growth, ASSUMED.calls * growth]
    return { requests, calls, windowMs: MINUTE_MS, source: 'assumed' }
  }

  /** `charged` is by how much the remainder fell since the last reply, in which other users of the quota may have a part. */
  function announce({ limit, remaining, resetMs, windowMs }: RateLimit, calls: number, charged: number | undefined) {
    const used = limit - remaining
    if (calls > 1 && (used < calls || charged === 1)) unit = 'requests'
    else if (calls > 1 && (used === calls || charged === calls)) unit = 'calls'
    if (limit !== announced?.limit) statedWindowMs = undefined
    // The first use of a window is told the whole of its length.
    const isFirstUse = used <= (unit === 'calls' ? calls : 1)
    statedWindowMs = windowMs ?? (Math.max(statedWindowMs ?? 0, (isFirstUse && resetMs) || 0) || undefined)
    announced = { limit, windowMs: Math.max(statedWindowMs ?? MINUTE_MS, resetMs ?? 0) }
  }

  /** The quota is what was accepted in the window that ends with the pause, which is taken to be a minute at most. */
  function learn(refusedCalls: number, pauseMs: number) {
    const since = Date.now() + pauseMs
    const { requests, calls, firstAt } = usage.total(pauseMs > MINUTE_MS ? 0 : since - MINUTE_MS - 1000)
    if (firstAt === undefined || (requests < LEAST_TELLING.requests && calls < LEAST_TELLING.calls)) return
    const looksLikeCalls = refusedCalls > 1 && requests < ONLY_CALLS.requests && calls >= ONLY_CALLS.calls
    const limits =
      unit === 'calls' || looksLikeCalls ? { calls } : refusedCalls > 1 ? { requests, calls } : { requests }
    learnt = { ...limits, windowMs: Math.max(1000, since - firstAt), since }
    growth = 1
  }

  /** Clients are not held to a learnt quota, and may so show that it is larger. */
  function raiseLearnt() {
    if (!learnt) return
    const accepted = usage.total(Math.max(learnt.since, Date.now() - learnt.windowMs))
    for (const each of UNITS) if (learnt[each]) learnt[each] = Math.max(learnt[each], accepted[each])
  }

  return {
    get,
    announce,
    learn,
    /** What the provider is known to count. */
    unit: (): Unit | undefined => unit ?? (typeof stated === 'object' ? UNITS.find((each) => stated[each]) : undefined),
    learnt: () => learnt,
    /** Takes what another replica has learnt, if that is newer. */
    adopt(other: LearntQuota): void {
      if (other.since > (learnt?.since ?? 0)) learnt = other
    },
    raiseLearnt,
    countsCalls(): void {
      unit = 'calls'
    },
    recordRoundTrip(ms: number): void {
      quickestMs = Math.min(quickestMs ?? ms, ms)
    },
    /** An assumed quota doubles with each minute for which it holds work back. */
    recordWait(waitMs: number): void {
      const until = Date.now() + waitMs
      growth *= 2 ** (Math.max(0, until - Math.max(grownAt, Date.now())) / MINUTE_MS)
      grownAt = Math.max(grownAt, until)
    },
  }
}
