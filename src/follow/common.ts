import { type Hex, toHex } from '../codec/bytes.ts'
import type { LogCriteria } from '../codec/log.ts'

/** Whoever knows a filter's id may use it, so ids cannot be guessed. */
export const randomId = (): Hex => toHex(crypto.getRandomValues(new Uint8Array(32)))

const VALUES_PER_UNIT = 25

/** How many filters or subscriptions one counts as, so that limits on their number also bound their memory. */
export function weightOf(criteria: LogCriteria | undefined): number {
  const values = criteria ? criteria.addresses.length + criteria.topics.flat().length : 0
  return Math.max(1, Math.ceil(values / VALUES_PER_UNIT))
}

/** The end of a refusal, for one that counts as several. */
export const explainWeight = (weight: number): string =>
  weight > 1 ? `; this one counts as ${weight}, one for every ${VALUES_PER_UNIT} addresses and topics` : ''
