const KB = 1024
const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000]

/** What each suffix multiplies by, and an example for errors. */
export interface Units {
  suffixes: [RegExp, number][]
  example?: string
}

const sizesIn = (bytes: number): Units => ({
  suffixes: [/^b(ytes?)?$/, /^ki?b?$/, /^mi?b?$/, /^gi?b?$/].map((suffix, power) => [suffix, KB ** power / bytes]),
  example: 'a size such as 512MB',
})

const DURATIONS: Units = {
  suffixes: [
    [/^(ms|millisecond|msec)s?$/, 1],
    [/^(s|secs?|seconds?)$/, SECOND],
    [/^(m|mins?|minutes?)$/, MINUTE],
    [/^(h|hrs?|hours?)$/, HOUR],
    [/^(d|days?)$/, 24 * HOUR],
  ],
  example: 'a time such as 30s',
}

/** There is no M, since 30m could as well mean minutes. */
const COUNTS: Units = { suffixes: [[/^k$/, 1000]] }

const UNITS: Record<string, Units> = {
  MS: DURATIONS,
  BYTES: sizesIn(1),
  MB: sizesIn(KB * KB),
  GAS: { suffixes: [...COUNTS.suffixes, [/^m$/, 1_000_000]] },
}

/** The units of a setting, by its hint in `--help`. */
export const unitsOf = (hint: string): Units => UNITS[hint] ?? COUNTS

const GROUPED = /(?<![\d.,])[1-9]\d{0,2}(?:[,'’\s]\d{3})+(?!\d)/g
/** Helm writes large numbers with an exponent. */
const PLAIN = /^\+?(\d+\.?\d*|\.\d+)(e\+?\d+)?$/
const TERM = /(\d+(?:\.\d+)?)\s*([a-z]+)\s*/g
/** Ten thousand in much of the world, and ten in the rest. */
const AMBIGUOUS = /^[1-9]\d{0,2}\.\d{3}$/

/** Takes the separators out of numbers such as 10,000. */
export const ungroup = (text: string): string => text.replace(GROUPED, (digits) => digits.replace(/\D/g, ''))

const tidy = (text: string) => text.trim().toLowerCase().replaceAll('_', '')

/** NaN unless it is a plain number. It takes no comma, which could be a decimal one. */
export const parseDecimal = (text: string): number => (PLAIN.test(tidy(text)) ? Number(tidy(text)) : Number.NaN)

/** Reads 10,000, 512MB or 1m30s as a number of the setting's own unit. NaN for what cannot be read. */
export function parseQuantity(given: string, units: Units): number {
  const text = ungroup(tidy(given))
  if (PLAIN.test(text)) return AMBIGUOUS.test(text) ? Number.NaN : Number(text)
  const terms = [...text.matchAll(TERM)]
  if (!terms.length || text.replace(TERM, '') || (terms.length > 1 && units !== DURATIONS)) return Number.NaN
  const factorOf = (suffix = '') => units.suffixes.find(([pattern]) => pattern.test(suffix))?.[1] ?? Number.NaN
  const sum = terms.reduce((total, [, amount, suffix]) => total + Number(amount) * factorOf(suffix), 0)
  // 1.1 * 1000 is not quite 1100.
  return sum >= 1 ? Math.round(sum) : sum
}
