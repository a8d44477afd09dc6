import type { HttpReply } from '../../support/index.ts'

/** Some providers count HTTP requests, and others each call in a batch. */
export const UNITS = ['requests', 'calls'] as const
export type Unit = (typeof UNITS)[number]

/** The most that a provider allows in a window. One that is learnt may have both units, as either could be the cause. */
export type Quota = Partial<Record<Unit, number>> & { windowMs: number }

export type Cost = Record<Unit, number>

export const ONE_CALL: Cost = { requests: 1, calls: 1 }

export const partOf = (quota: Quota, cost: Cost): number =>
  Math.max(...UNITS.map((unit) => cost[unit] / (quota[unit] ?? Infinity)))

/** Whether a quota is small enough to be worth saving round trips for: ten a second, or fewer. */
export const isTight = (quota: Quota): boolean => partOf(quota, ONE_CALL) * quota.windowMs >= 100

export const MINUTE_MS = 60_000

/** What a provider had accepted when it refused. From the time `since` on, the gateway tries more. */
export type LearntQuota = Quota & { since: number; wasExpected: boolean }

/** It grows by only a tenth each minute, so that an overshoot costs a short pause, and at last is forgotten. */
const CLIMB = { perMinute: 1.1, minutes: 20 }

export function climb(learnt: LearntQuota | undefined): Quota | undefined {
  if (!learnt) return undefined
  const minutes = Math.max(0, Date.now() - learnt.since) / MINUTE_MS
  if (minutes > CLIMB.minutes) return undefined
  const quota: Quota = { windowMs: learnt.windowMs }
  for (const unit of UNITS) if (learnt[unit]) quota[unit] = learnt[unit] * CLIMB.perMinute ** minutes
  return quota
}

const PERIODS: Record<string, number> = { s: 1000, m: MINUTE_MS, h: 3_600_000, d: 86_400_000 }
const STATED = /^([1-9]\d{0,11})-?(requests|calls)?\/(?:(s)(?:ec|econd)?|(m)(?:in|inute)?|(h)(?:r|our)?|(d)(?:ay)?)$/

/** Reads a value of --upstream-quota. */
export function parseQuota(given: string): Quota | 'none' {
  const text = given.toLowerCase().replaceAll('_', '')
  if (text === 'none') return text
  const [, limit, unit = 'requests', ...period] = STATED.exec(text) ?? []
  const windowMs = PERIODS[period.join('')]
  if (!windowMs) throw new Error('expected a quota such as 100/min, 30calls/s, HOST=5000/h or none')
  return { [unit]: Number(limit), windowMs }
}

export function describeQuota(quota: Quota): string {
  const limits = UNITS.flatMap((unit) => (quota[unit] ? `${Math.round(quota[unit])} ${unit}` : []))
  return `${limits.join(' or ')} in ${Math.round(quota.windowMs / 1000)} s`
}

/** What a reply's headers say of the quota, in a unit that they do not name. */
export interface RateLimit {
  limit: number
  remaining: number
  resetMs: number | undefined
  windowMs: number | undefined
}

const NUMBER = /^\s*(\d+(?:\.\d+)?)\s*(?:$|[,;])/
const DURATION = /^(?:(\d+)h)?(?:(\d+)m)?(?:([\d.]+)s)?(?:(\d+)ms)?$/
/** Seconds from now never come near this, while seconds since 1970 are past it. */
const UNIX_TIME = 1e9

function toNumber(text: string | null | undefined) {
  const digits = NUMBER.exec(text ?? '')?.[1]
  return digits === undefined ? undefined : Number(digits)
}

/** A time to come, given as seconds from now, a Unix time in seconds or milliseconds, a duration such as 1m30s, or a date. */
export function msUntil(text: string | null | undefined): number | undefined {
  if (!text) return undefined
  const number = toNumber(text)
  if (number !== undefined && number < UNIX_TIME) return number * 1000
  const parts = DURATION.exec(text)?.slice(1)
  if (parts) return [3_600_000, MINUTE_MS, 1000, 1].reduce((sum, ms, at) => sum + ms * Number(parts[at] ?? 0), 0) || 0
  let time = number ?? Date.parse(text)
  if (time < 1000 * UNIX_TIME && number) time *= 1000
  return time > Date.now() ? time - Date.now() : undefined
}

const parameter = (text: string | null | undefined, names: string) =>
  text ? new RegExp(`(?:^|[,;\\s])(?:${names})=([\\d.]+)`).exec(text)?.[1] : undefined

type ReplyHeaders = HttpReply['headers']
type Fields = Record<'limit' | 'remaining' | 'reset' | 'window', string | null | undefined>

/** The IETF drafts' one header: `limit=100, remaining=5, reset=9`, or `"name";r=5;t=9` for each named policy. */
function combinedFields(headers: ReplyHeaders): Fields[] {
  const text = headers.get('ratelimit')
  if (!text) return []
  const policies = headers.get('ratelimit-policy')?.split(',') ?? []
  const nameOf = (item: string) => item.split(';')[0]?.trim()
  return (text.includes('remaining=') ? [text] : text.split(',')).map((item) => {
    const limit = parameter(item, 'limit')
    const policy = policies.find((one) => nameOf(one) === (limit ?? nameOf(item)))
    return {
      limit: limit ?? parameter(policy, 'q'),
      remaining: parameter(item, 'remaining|r'),
      reset: parameter(item, 'reset|t'),
      window: parameter(policy, 'w'),
    }
  })
}

const PREFIXES = ['ratelimit', 'x-ratelimit', 'x-rate-limit']
/** Kong names the window in the header. */
const SUFFIXES = Object.entries({ '': undefined, '-second': '1', '-minute': '60', '-hour': '3600', '-day': '86400' })
const SEPARATE_HEADERS = PREFIXES.flatMap((prefix) =>
  SUFFIXES.map(([suffix, window]) => ({ prefix, suffix, window, remaining: `${prefix}-remaining${suffix}` })),
)

function separateFields(headers: ReplyHeaders): Fields[] {
  return SEPARATE_HEADERS.filter(({ remaining }) => headers.get(remaining)).map(({ prefix, suffix, ...names }) => {
    const limit = headers.get(`${prefix}-limit${suffix}`)
    return {
      limit,
      remaining: headers.get(names.remaining),
      reset: headers.get(`${prefix}-reset${suffix}`),
      window: names.window ?? parameter(limit, 'w|window') ?? parameter(headers.get(`${prefix}-policy`), 'w'),
    }
  })
}

/** Of several limits, the one that has least left. */
export function readRateLimit(headers: ReplyHeaders): RateLimit | undefined {
  const limits = [...combinedFields(headers), ...separateFields(headers)].flatMap((fields) => {
    const [limit, remaining] = [toNumber(fields.limit), toNumber(fields.remaining)]
    if (!limit || remaining === undefined) return []
    return { limit, remaining, resetMs: msUntil(fields.reset), windowMs: msUntil(fields.window) || undefined }
  })
  return limits.sort((a, b) => a.remaining / a.limit - b.remaining / b.limit)[0]
}
