import { range } from 'es-toolkit'
import { RawJson } from './raw-json.ts'

/** The integers from `first` to `last`, both included. */
export const span = (first: number, last: number): number[] => range(first, last + 1)

/** Looks each distinct key up once, all at the same time. */
export async function lookUpAll<K, V>(keys: Iterable<K>, lookUp: (key: K) => Promise<V>): Promise<Map<K, V>> {
  return new Map(await Promise.all([...new Set(keys)].map(async (key) => [key, await lookUp(key)] as const)))
}

/** Map.groupBy, which Node 20 lacks. es-toolkit's makes strings of the keys, and reorders numbers. */
export function groupBy<T, K>(items: readonly T[], keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group) group.push(item)
    else groups.set(key, [item])
  }
  return groups
}

/** Counts by key, and forgets a key whose count is zero. */
export class Tally<K> {
  readonly #counts = new Map<K, number>()
  total = 0

  of(key: K): number {
    return this.#counts.get(key) ?? 0
  }

  /** The total, with the key's count taken twice. Under a limit on this, a key gets half of what the others leave. */
  weightOf(key: K): number {
    return this.total + this.of(key)
  }

  add(key: K, change: number): void {
    const count = this.of(key) + change
    if (count) this.#counts.set(key, count)
    else this.#counts.delete(key)
    this.total += change
  }
}

/** A little less than the length of plain data as JSON. It stops counting soon after `enough`. */
export function jsonSize(value: unknown, enough = Infinity): number {
  if (typeof value === 'string') return value.length + 2
  if (typeof value !== 'object' || value === null) return 1
  if (value instanceof RawJson) return value.text.length
  let size = 1
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length && size <= enough; at++) size += 1 + jsonSize(value[at], enough - size)
    return size
  }
  for (const key in value) {
    const member = (value as Record<string, unknown>)[key]
    if (member !== undefined) size += key.length + 4 + jsonSize(member, enough - size)
    if (size > enough) break
  }
  return size
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
