import type { Hex } from '../codec/bytes.ts'
import type { Tipset } from '../codec/tipset.ts'
import type { Key, Kind, Query } from './keys.ts'
import { type HeightRange, type Hints, union } from './ranges.ts'

/** 32 bits of a key are enough for a hint: among mainnet's hashes of a day, one lookup in 10,000 gets a false one. */
const prefixOf = (key: Key) => Number.parseInt(key.slice(2, 10), 16)

export const packKeys = (keys: readonly Key[]): Uint32Array => new Uint32Array(keys.map(prefixOf))

/** A multimap from prefixes to heights, by open addressing. A `Map` would take five times the memory. */
function createSlots(room: number) {
  const count = Math.ceil(1.25 * room) + 1
  const prefixes = new Uint32Array(count)
  /** One more than the height, so that 0 is a free slot. */
  const heights = new Uint32Array(count)

  return {
    room,
    add(prefix: number, height: number): void {
      let at = prefix % count
      while (heights[at]) at = (at + 1) % count
      prefixes[at] = prefix
      heights[at] = height + 1
    },
    get(prefix: number): number[] {
      const found = []
      for (let at = prefix % count; heights[at]; at = (at + 1) % count)
        if (prefixes[at] === prefix) found.push((heights[at] as number) - 1)
      return found
    },
  }
}

export type HashTable = ReturnType<typeof createHashTable>

/**
 * The heights at which each transaction has been seen, on any branch. Past `capacity` hashes, the tipsets
 * noted longest ago are forgotten, but never one that `isNeeded`.
 */
export function createHashTable(capacity: number, isNeeded: (height: number) => boolean) {
  const tipsets = new Map<Hex, { height: number; prefixes: Uint32Array }>()
  let slots = createSlots(0)
  let size = 0

  /** Nothing is deleted from the slots. They are made again each time that they are full. */
  function makeRoom(more: number) {
    const goal = size + more > capacity ? capacity * 0.9 : size
    for (const [hash, { height, prefixes }] of tipsets) {
      if (size <= goal) break
      if (isNeeded(height)) continue
      tipsets.delete(hash)
      size -= prefixes.length
    }
    const needed = size + more
    slots = createSlots(Math.max(1.1 * needed, Math.min(2 * needed, capacity)))
    for (const { height, prefixes } of tipsets.values()) for (const prefix of prefixes) slots.add(prefix, height)
  }

  return {
    add({ hash, height }: Pick<Tipset, 'hash' | 'height'>, hashes: readonly Hex[]): void {
      if (!hashes.length || tipsets.has(hash)) return
      if (size + hashes.length > slots.room) makeRoom(hashes.length)
      const prefixes = packKeys(hashes)
      for (const prefix of prefixes) slots.add(prefix, height)
      tipsets.set(hash, { height, prefixes })
      size += prefixes.length
    },
    has: (tipsetHash: Hex): boolean => tipsets.has(tipsetHash),
    heightsOf(hash: Hex): number[] {
      const found = slots.get(prefixOf(hash))
      return found.length > 1 ? [...new Set(found)] : found
    },
  }
}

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
      const wanted = conditions.map((keys) => new Set(keys.map(prefixOf)))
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
