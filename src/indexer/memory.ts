import { pick } from 'es-toolkit'
import { nullRoundHash } from '../codec/dialect.ts'
import { absentOn } from '../filecoin/index.ts'
import type { Settings } from '../settings/index.ts'
import { createHashTable } from './hash-table.ts'
import type { Kind } from './kinds.ts'
import { common, type HeightRange, union } from './ranges.ts'
import type { Branch, Epoch, IndexStore, Key, Query } from './store.ts'

const HASHES_PER_CACHE_MB = 2000
const KEY_BYTES_PER_CACHE_MB = 200 * 1024
/** A Durable Object's stored value holds up to 2 MB. */
const MAX_EPOCH_BYTES = 1_000_000
const ARRAY_OVERHEAD = 200
/** A request may still be at an older head, whose window begins earlier. */
const SPARE_EPOCHS = 64

export type Bounds = Pick<Settings, 'indexWindow' | 'cacheMb'>
export type PackedEpoch = Epoch<Uint32Array>

/** 32 bits of a key are enough for a candidate: among mainnet's hashes of a day, one lookup in 10,000 gets a false one. */
export const prefixOf = (key: Key): number => Number.parseInt(key.slice(2, 10), 16)

export function pack({ keys, ...block }: Epoch): PackedEpoch {
  const packed = Object.entries(keys).map(([kind, own]) => [kind, Uint32Array.from(own, prefixOf)])
  return { ...block, keys: Object.fromEntries(packed) }
}

/** The memory of all but its hashes, which are kept whatever they take. */
const weigh = ({ keys: { hashes: _, ...others } }: PackedEpoch): number =>
  Object.values(others).reduce((bytes, keys) => bytes + ARRAY_OVERHEAD + keys.byteLength, 0)

/** Epochs take turns in a ring. */
export const slotOf = (height: number, { indexWindow }: Bounds): number => height % (indexWindow + SPARE_EPOCHS)

/** Epochs of which each is built on the one before. If one is on a branch, so are all below it. */
interface Run {
  from: number
  epochs: PackedEpoch[]
  covered: Partial<Record<Kind, HeightRange[]>>
}

const follows = (epoch: PackedEpoch, below: PackedEpoch) =>
  epoch.height === below.height + 1 &&
  (below.hash === epoch.parent || below.hash === nullRoundHash(epoch.parent, below.height))

function toRuns(epochs: PackedEpoch[]): Run[] {
  const runs: Run[] = []
  let below: PackedEpoch | undefined
  for (const epoch of epochs.sort((a, b) => a.height - b.height)) {
    if (below && follows(epoch, below)) runs.at(-1)?.epochs.push(epoch)
    else runs.push({ from: epoch.height, epochs: [epoch], covered: {} })
    below = epoch
  }
  return runs
}

/** How many of a run's epochs are on a branch. Re-orgs are mostly short, so the search goes back in growing steps. */
async function countShared({ from, epochs }: Run, branch: Branch): Promise<number> {
  let [least, most] = [0, Math.min(epochs.length, branch.latest.height - from + 1)]
  for (let step = 0; least < most; step = 2 * step + 1) {
    const tried = Math.max(most - step, Math.ceil((least + most) / 2))
    const { height, hash } = epochs[tried - 1] as PackedEpoch
    if (await branch.canonical(height, hash).catch(absentOn('missing'))) least = tried
    else most = tried - 1
  }
  return least
}

/** For up to so many choices, the runtime's own search of an array is several times quicker than asking a Set. */
const FEW_CHOICES = 16

function holdsAnyOf(choices: number[]): (keys: Uint32Array) => boolean {
  if (choices.length <= FEW_CHOICES) return (keys) => choices.some((choice) => keys.includes(choice))
  const set = new Set(choices)
  return (keys) => keys.some((key) => set.has(key))
}

export interface MemoryIndex extends IndexStore {
  /** Gives what it had room for of the epoch, and the one that had its slot in the ring. */
  add(epoch: PackedEpoch): { kept: PackedEpoch; replaced: PackedEpoch | undefined }
}

/** The newest epochs, and the hashes of older ones while there is room. */
export function createMemoryIndex(bounds: Bounds): MemoryIndex {
  const ring = new Map<number, PackedEpoch>()
  const isHeld = (height: number) => ring.get(slotOf(height, bounds))?.height === height
  const hashes = createHashTable(bounds.cacheMb * HASHES_PER_CACHE_MB, isHeld)
  let runs: Run[] | undefined
  let bytes = 0

  function add(whole: PackedEpoch) {
    const slot = slotOf(whole.height, bounds)
    const replaced = ring.get(slot)
    if (replaced) bytes -= weigh(replaced)
    const room = Math.min(MAX_EPOCH_BYTES, bounds.cacheMb * KEY_BYTES_PER_CACHE_MB - bytes)
    const kept = weigh(whole) > room ? { ...whole, keys: pick(whole.keys, ['hashes']) } : whole
    bytes += weigh(kept)
    ring.set(slot, kept)
    if (kept.keys.hashes) hashes.add(kept.height, kept.keys.hashes)
    runs = undefined
    return { kept, replaced }
  }

  function runsIn([first, last]: HeightRange) {
    runs ??= toRuns([...ring.values()])
    return runs.filter(({ from, epochs }) => from <= last && from + epochs.length > first)
  }

  async function coverage(kind: Kind, range: HeightRange, branch: Branch) {
    const parts = runsIn(range).map(async (run) => {
      const { from, epochs, covered } = run
      covered[kind] ??= union(epochs.filter(({ keys }) => keys[kind]).map(({ height }) => [height, height]))
      const last = from + (await countShared(run, branch)) - 1
      return common(covered[kind], [[range[0], Math.min(range[1], last)]])
    })
    return union((await Promise.all(parts)).flat())
  }

  function candidates({ kind, conditions }: Query, range: HeightRange) {
    if (kind === 'hashes') return conditions.flat().flatMap((hash) => hashes.heightsOf(prefixOf(hash)))
    const tests = conditions.map((choices) => holdsAnyOf(choices.map(prefixOf)))
    const matches = ({ keys: { [kind]: own } }: PackedEpoch) => tests.every((holds) => own && holds(own))
    const inRange = ({ from, epochs }: Run) => epochs.slice(Math.max(0, range[0] - from), range[1] - from + 1)
    const matching = runsIn(range).flatMap((run) => inRange(run).filter(matches))
    return matching.map(({ height }) => height)
  }

  return {
    add,
    async put(epochs) {
      for (const epoch of epochs) add(pack(epoch))
    },
    note: async (height, listed) => hashes.add(height, Uint32Array.from(listed, prefixOf)),
    // Both parts are taken in one turn, so that no epoch is put between them.
    search: async (query, range, branch) => ({
      heights: candidates(query, range),
      covered: await coverage(query.kind, range, branch),
    }),
    coverage,
  }
}
