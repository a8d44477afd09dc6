import type { Hex } from '../codec/bytes.ts'
import type { Tipset } from '../codec/tipset.ts'

/** 48 bits of a hash are enough for a hint, and fit in a number. */
export const prefixOf = (hash: Hex): number => Number.parseInt(hash.slice(2, 14), 16)

export type HashTable = ReturnType<typeof createHashTable>

/**
 * The heights at which each transaction has been seen, on any branch. Past `capacity` hashes, the tipsets
 * noted longest ago are forgotten, but never one that `isNeeded`.
 */
export function createHashTable(capacity: number, isNeeded: (height: number) => boolean) {
  const heights = new Map<number, number | number[]>()
  const tipsets = new Map<Hex, { height: number; prefixes: number[] }>()
  let size = 0
  let sweepAt = capacity

  const heightsOf = (prefix: number) => [heights.get(prefix) ?? []].flat()

  function assign(prefix: number, list: number[]) {
    if (list.length) heights.set(prefix, list.length === 1 ? (list[0] as number) : list)
    else heights.delete(prefix)
  }

  function sweep() {
    for (const [hash, { height, prefixes }] of tipsets) {
      if (size <= capacity * 0.9) break
      if (isNeeded(height)) continue
      for (const prefix of prefixes) {
        const list = heightsOf(prefix)
        assign(prefix, list.toSpliced(list.indexOf(height), 1))
      }
      tipsets.delete(hash)
      size -= prefixes.length
    }
    sweepAt = Math.max(capacity, size + capacity * 0.1)
  }

  return {
    add({ hash, height }: Pick<Tipset, 'hash' | 'height'>, hashes: readonly Hex[]): void {
      if (!hashes.length || tipsets.has(hash)) return
      if (size + hashes.length > sweepAt) sweep()
      const prefixes = hashes.map(prefixOf)
      for (const prefix of prefixes) assign(prefix, [...heightsOf(prefix), height])
      tipsets.set(hash, { height, prefixes })
      size += prefixes.length
    },
    has: (tipsetHash: Hex): boolean => tipsets.has(tipsetHash),
    heightsOf(hash: Hex): number[] {
      const found = heights.get(prefixOf(hash))
      return typeof found === 'number' ? [found] : [...new Set(found)]
    },
  }
}
