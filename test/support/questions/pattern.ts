import type { Json } from '../recording.ts'

export const QUANTITY = /^0x(0|[1-9a-f][0-9a-f]*)$/
export const HASH = /^0x[0-9a-f]{64}$/

export const hex = (n: number) => `0x${n.toString(16)}`
export const absent = (value: unknown) => value === undefined || value === null
export const oneOf =
  (...choices: unknown[]) =>
  (value: unknown) =>
    choices.some((choice) => !difference(value, choice))
export const ok = (result: unknown) => ({ result })
export const error = (code: number, message: string | RegExp = /./, data?: unknown) => ({
  error: { code, message, ...(data !== undefined && { data }) },
})

const show = (value: unknown) =>
  (typeof value === 'function' || value instanceof RegExp ? String(value) : JSON.stringify(value))?.slice(0, 90)

/** Where `actual` first departs from `expected`, which may hold regular expressions and predicates. Extra fields pass. */
export function difference(actual: Json, expected: unknown, at = ''): string | undefined {
  const unless = (same: boolean) => (same ? undefined : `${at}: got ${show(actual)}, want ${show(expected)}`)
  if (typeof expected === 'function') return unless(expected(actual))
  if (expected instanceof RegExp) return unless(typeof actual === 'string' && expected.test(actual))
  if (expected === null || typeof expected !== 'object') return unless(actual === expected)
  if (actual === null || typeof actual !== 'object' || Array.isArray(actual) !== Array.isArray(expected))
    return unless(false)
  if (Array.isArray(expected) && actual.length !== expected.length)
    return `${at}: ${actual.length} entries, want ${expected.length}`
  for (const [key, wanted] of Object.entries(expected)) {
    const found = difference(actual[key], wanted, `${at}.${key}`)
    if (found) return found
  }
  return undefined
}
