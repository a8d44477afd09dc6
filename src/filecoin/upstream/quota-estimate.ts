import type { Endpoint } from '../endpoint.ts'
import type { Ledger } from './ledger.ts'
import { MINUTE_MS, type Quota, type RateLimit, UNITS, type Unit } from './quota.ts'

export type SourcedQuota = Quota & { source: 'stated' | 'announced' | 'learnt' | 'preset' }

/** What a provider had accepted when it refused. From the time `since` on, the gateway tries more. */
export type LearntQuota = Quota & { since: number }

/** The size of an upstream's bucket: as stated, else as the provider last showed it, else as preset. */
export interface QuotaEstimate {
  get(): SourcedQuota | undefined
  /** What the provider is known to count. */
  unit(): Unit | undefined
  /** `charged` is by how much the remainder fell since the last reply. Other users of the quota may have a part in it. */
  announce(told: RateLimit, calls: number, charged: number | undefined): void
  /** For a request that was served. */
  accept(hasHeaders: boolean): void
  /** For a refusal. Gives what it shows of the quota, if anything. */
  learn(refusedCalls: number, pauseMs: number): LearntQuota | undefined
  /** Takes what another replica has learnt, if that is newer. */
  adopt(learnt: LearntQuota): void
  countsCalls(): void
}

/** A learnt quota holds for a while, and twice as long each time that trying more is refused. */
const HOLD_MS = { first: 5 * MINUTE_MS, most: 40 * MINUTE_MS }
/** It then grows by a tenth each minute, so that an overshoot costs only a short pause, and at last is forgotten. */
const CLIMB = { perMinute: 1.1, minutes: 20 }
/** A refusal after less than this is due to something else than our own use. */
const LEAST_TELLING = { requests: 20, calls: 200 }
/** No provider allows so few requests and yet so many calls, so it is the calls that it counts. */
const ONLY_CALLS = { requests: 50, calls: 300 }

export function createQuotaEstimate({ quota: stated, presetQuota }: Endpoint, ledger: Ledger): QuotaEstimate {
  let announced: { limit: number; windowMs: number } | undefined
  let toldWindowMs: number | undefined
  let unit: Unit | undefined
  let learnt: LearntQuota | undefined
  let holdMs = HOLD_MS.first

  function climbed(): Quota | undefined {
    if (!learnt) return undefined
    const { since, ...quota } = learnt
    const minutes = Math.max(0, Date.now() - since) / MINUTE_MS
    if (minutes > CLIMB.minutes) return undefined
    for (const each of UNITS) if (quota[each]) quota[each] *= CLIMB.perMinute ** minutes
    return quota
  }

  function get(): SourcedQuota | undefined {
    if (typeof stated === 'object') return { ...stated, source: 'stated' }
    if (announced) return { [unit ?? 'requests']: announced.limit, windowMs: announced.windowMs, source: 'announced' }
    const quota = climbed()
    if (quota) return { ...quota, source: 'learnt' }
    return presetQuota && stated !== 'none' ? { ...presetQuota, source: 'preset' } : undefined
  }

  return {
    get,
    unit: () => unit ?? (typeof stated === 'object' ? UNITS.find((each) => stated[each]) : undefined),
    announce({ limit, remaining, resetMs, windowMs }, calls, charged) {
      const used = limit - remaining
      // The first is proof. The second may be chance, where others use the quota too.
      if (calls > 1 && (used < calls || charged === 1)) unit = 'requests'
      else if (calls > 1 && (used === calls || charged === calls)) unit ??= 'calls'
      if (limit !== announced?.limit) toldWindowMs = undefined
      // The first use of a window is told the whole of its length.
      const isFirstUse = used <= (unit === 'calls' ? calls : 1)
      toldWindowMs = windowMs ?? (isFirstUse ? resetMs : undefined) ?? toldWindowMs
      announced = { limit, windowMs: Math.max(toldWindowMs || MINUTE_MS, resetMs ?? 0) }
    },
    accept(hasHeaders) {
      if (!hasHeaders) announced = undefined
      if (!learnt) return
      // Cheap calls are not held to a learnt quota, and may so show that it is larger.
      const accepted = ledger.total(Date.now() - learnt.windowMs)
      for (const each of UNITS) if (learnt[each]) learnt[each] = Math.max(learnt[each], accepted[each])
    },
    learn(refusedCalls, pauseMs) {
      // The window is taken to end with the pause. Of one that is longer than a minute, too little has been seen.
      const endsAt = Date.now() + pauseMs
      const { requests, calls, firstAt } = ledger.total(endsAt - MINUTE_MS - 1000)
      if (firstAt === undefined || (requests < LEAST_TELLING.requests && calls < LEAST_TELLING.calls)) return undefined
      const looksLikeCalls = refusedCalls > 1 && requests < ONLY_CALLS.requests && calls >= ONLY_CALLS.calls
      const limits = unit === 'calls' || looksLikeCalls ? { calls } : { requests, ...(refusedCalls > 1 && { calls }) }
      if (!learnt || !climbed()) holdMs = HOLD_MS.first
      else if (learnt.since < Date.now()) holdMs = Math.min(2 * holdMs, HOLD_MS.most)
      learnt = { ...limits, windowMs: Math.max(1000, endsAt - firstAt), since: endsAt + holdMs }
      return learnt
    },
    adopt(other) {
      if (other.since > (learnt?.since ?? 0)) learnt = other
    },
    countsCalls() {
      unit = 'calls'
    },
  }
}
