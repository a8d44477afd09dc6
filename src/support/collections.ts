/** The integers from `first` to `last`, both included. */
export const span = (first: number, last: number): number[] =>
  Array.from({ length: Math.max(0, last - first + 1) }, (_, offset) => first + offset)

export const chunks = <T>(items: readonly T[], size: number): T[][] =>
  span(0, Math.ceil(items.length / size) - 1).map((index) => items.slice(index * size, (index + 1) * size))

/** Looks each distinct key up once, all at the same time. */
export async function lookUpAll<K, V>(keys: Iterable<K>, lookUp: (key: K) => Promise<V>): Promise<Map<K, V>> {
  return new Map(await Promise.all([...new Set(keys)].map(async (key) => [key, await lookUp(key)] as const)))
}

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
