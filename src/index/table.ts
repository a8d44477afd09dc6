import type { Hex } from '../codec/bytes.ts'
import type { Tipset } from '../codec/tipset.ts'
import type { Key, Kind, Query } from './keys.ts'
import { type HeightRange, type Hints, union } from './ranges.ts'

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

/** Every key but a hash is looked for with a range, where a false hint costs little, and 32 bits are enough. */
const shortPrefixOf = (key: Key) => Number.parseInt(key.slice(2, 10), 16)

export const packKeys = (keys: readonly Key[]): Uint32Array => Uint32Array.from(keys, shortPrefixOf)

export interface EpochKeys {
  height: number
  /** The hash of its block. */
  hash: Hex
  /** A kind that could not be read is absent. */
  keys: Partial<Record<Kind, Uint32Array>>
}

export interface KeyTable {
  add(epoch: EpochKeys): void
  /** `isValid` says whether a block is the one that the asker has at its height. */
  search(query: Query, range: HeightRange, isValid: (epoch: EpochKeys) => boolean): Hints
}

const ARRAY_OVERHEAD = 200

const weigh = (epoch: EpochKeys | undefined) =>
  Object.values(epoch?.keys ?? {}).reduce((bytes, keys) => bytes + ARRAY_OVERHEAD + keys.byteLength, 0)

/** The keys of the window's epochs, in a ring of `size`. An epoch that would take it past `maxBytes` is not covered. */
export function createKeyTable(size: number, maxBytes: number): KeyTable {
  const ring = new Map<number, EpochKeys>()
  let bytes = 0

  return {
    add(epoch) {
      const slot = epoch.height % size
      bytes -= weigh(ring.get(slot))
      ring.delete(slot)
      if (bytes + weigh(epoch) > maxBytes) return
      ring.set(slot, epoch)
      bytes += weigh(epoch)
    },
    search({ kind, conditions }, [from, to], isValid) {
      const wanted = conditions.map((keys) => new Set(keys.map(shortPrefixOf)))
      const covered: HeightRange[] = []
      const heights: number[] = []
      for (let height = from; height <= to; height++) {
        const epoch = ring.get(height % size)
        const keys = epoch?.height === height && isValid(epoch) && epoch.keys[kind]
        if (!keys) continue
        covered.push([height, height])
        if (wanted.every((choices) => keys.some((key) => choices.has(key)))) heights.push(height)
      }
      return { covered: union(covered), heights }
    },
  }
}
