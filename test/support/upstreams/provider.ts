import { sleep } from '../../../src/support/index.ts'
import type { Fault, Response } from './faults.ts'

interface Standing {
  limit: number
  left: number
  /** Seconds until the window has room again. */
  reset: number
}

/** The ways in which providers announce a quota. */
export const DIALECTS = {
  'RateLimit-*': ({ limit, left, reset }) => ({
    'ratelimit-limit': limit,
    'ratelimit-remaining': left,
    'ratelimit-reset': reset,
  }),
  'X-RateLimit-* with a Unix time': ({ limit, left, reset }) => ({
    'x-ratelimit-limit': limit,
    'x-ratelimit-remaining': left,
    'x-ratelimit-reset': Math.ceil(Date.now() / 1000) + reset,
  }),
  'X-RateLimit-* with a duration': ({ limit, left, reset }) => ({
    'x-ratelimit-limit': `${limit}, ${limit};w=60`,
    'x-ratelimit-remaining': left,
    'x-ratelimit-reset': `0m${reset}s`,
  }),
  Kong: ({ limit, left }) => ({
    'x-ratelimit-limit-minute': limit,
    'x-ratelimit-remaining-minute': left,
    'x-ratelimit-limit-day': 1e6,
    'x-ratelimit-remaining-day': 1e6,
  }),
  'one RateLimit header': ({ limit, left, reset }) => ({
    ratelimit: `limit=${limit}, remaining=${left}, reset=${reset}`,
    'ratelimit-policy': `${limit};w=60`,
  }),
  'named policies': ({ limit, left, reset }) => ({
    ratelimit: `"day";r=1000000;t=900, "burst";r=${left};t=${reset}`,
    'ratelimit-policy': `"day";q=1000000;w=86400, "burst";q=${limit};w=60`,
  }),
} satisfies Record<string, (standing: Standing) => object>

const LIMIT_ERROR = { code: -32005, message: 'request rate exceeded' }

/** The ways in which they refuse. */
const REFUSALS = {
  'Retry-After': ({ reset }) => ({ status: 429, headers: { 'retry-after': reset }, body: 'Too Many Requests' }),
  'a bare 429': () => ({ status: 429, body: '' }),
  'one error': () => ({ body: JSON.stringify({ id: null, error: LIMIT_ERROR }) }),
  'an error for each call': (_, request) => {
    const answer = ({ id }) => ({ id, error: LIMIT_ERROR })
    return { body: JSON.stringify(Array.isArray(request) ? request.map(answer) : answer(request)) }
  },
} satisfies Record<string, (standing: Standing, request) => Response>

export interface ProviderOptions {
  limit: number
  unit?: 'requests' | 'calls'
  windowMs?: number
  isSliding?: boolean
  dialect?: keyof typeof DIALECTS
  refusal?: keyof typeof REFUSALS
  delayMs?: number
}

/** A provider with a quota, to stand before a fake node. */
export function createProvider(options: ProviderOptions) {
  const { limit, unit, windowMs = 60_000, isSliding, dialect, refusal = 'Retry-After', delayMs = 80 } = options
  const seen = { used: 0, refused: [] as { at: number; calls: number }[] }
  let charges: { cost: number; until: number }[] = []

  const fault: Fault = async ({ request, honest }) => {
    charges = charges.filter(({ until }) => until > Date.now())
    const calls = [request].flat().length
    const cost = unit === 'calls' ? calls : 1
    const left = () => charges.reduce((rest, charge) => rest - charge.cost, limit)
    const isAllowed = cost <= left()
    const until = (!isSliding && charges[0]?.until) || Date.now() + windowMs
    if (isAllowed) {
      charges.push({ cost, until })
      seen.used += cost
    } else seen.refused.push({ at: Date.now(), calls })
    const standing = { limit, left: left(), reset: Math.ceil(((charges[0]?.until ?? until) - Date.now()) / 1000) }
    const headers = dialect && DIALECTS[dialect](standing)
    await sleep(delayMs)
    const response = isAllowed ? { body: await honest() } : REFUSALS[refusal](standing, request)
    return { ...response, headers: { ...headers, ...response.headers } }
  }

  return { fault, seen }
}
