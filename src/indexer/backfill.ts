import type { IndexChain } from '../chain/index.ts'
import { isFault } from '../filecoin/index.ts'
import { messageOf, sleep, span } from '../support/index.ts'
import { createKeyReader, type Key, type Kind } from './keys.ts'
import { createPace } from './pace.ts'
import { common, type HeightRange, includes, sizeOf, union, without } from './ranges.ts'
import type { IndexEntry } from './redis/buckets.ts'
import type { History } from './redis/index.ts'

/** The most work that a crash can lose. Saving rewrites every line that it adds to, so a long run does it less often. */
const SAVE_EVERY_MS = { first: 1000, most: 8000 }

export type Gaps = ReadonlyMap<Kind, readonly HeightRange[]>

/** The epochs that any kind lacks. */
export const epochsIn = (gaps: Gaps): HeightRange[] => union([...gaps.values()].flat())

/** The node cannot give a kind's keys at a height, so the rest of that gap was left. */
export interface Unreadable {
  kind: Kind
  height: number
  error: unknown
}

interface Run {
  signal: AbortSignal
  /** The hashes of later epochs are only noted, as a replica notes those that it has seen. */
  final: number
  onProgress?(epochsLeft: number): void
  onSave?(): Promise<unknown>
}

/**
 * Reads epochs from the node into Redis. It goes newest first, so that a node whose history or events begin
 * somewhere gives all that it has. However it ends, it saves what it has read.
 */
export async function backfill(chain: IndexChain, history: History, gaps: Gaps, run: Run) {
  const { signal, final, onProgress, onSave } = run
  const { node, head, settings } = chain
  const [readKeys, pace] = [createKeyReader(chain), createPace(settings, node)]
  const left = new Map(gaps)
  const unsaved = new Map<Kind, { ranges: HeightRange[]; entries: IndexEntry[] }>()
  const unreadable: Unreadable[] = []
  let transactions = 0

  const lacks = (kind: Kind, height: number) => includes(left.get(kind) ?? [], height)
  const drop = (kind: Kind, range: HeightRange) => left.set(kind, without(left.get(kind) ?? [], [range]))

  async function read(height: number) {
    const kinds = [...left.keys()].filter((kind) => lacks(kind, height))
    const keysOf = head.current().then(async (view) => readKeys(await view.at(height), view.latest))
    const outcomes = await Promise.allSettled(kinds.map(async (kind) => (await keysOf)(kind)))
    return outcomes.map((outcome, at) => ({ kind: kinds[at] as Kind, height, outcome }))
  }

  async function keep(kind: Kind, height: number, keys: readonly Key[]) {
    if (kind.endsWith('hashes')) transactions += keys.length
    if (height > final) return history.note(height, keys)
    const { ranges, entries } = unsaved.get(kind) ?? { ranges: [], entries: [] }
    for (const key of keys) entries.push({ key, height })
    unsaved.set(kind, { ranges: union([...ranges, [height, height]]), entries })
  }

  async function step([from, to]: HeightRange) {
    const heights = span(Math.max(from, to - pace.take() + 1), to).reverse()
    for (const { kind, height, outcome } of (await Promise.all(heights.map(read))).flat()) {
      if (!lacks(kind, height)) continue
      if (outcome.status === 'fulfilled') {
        await keep(kind, height, outcome.value)
        drop(kind, [height, height])
      } else if (isFault(outcome.reason, 'missing', 'unsupported', 'forbidden')) {
        unreadable.push({ kind, height, error: outcome.reason })
        drop(kind, common(union(left.get(kind) ?? []), [[0, height]]).at(-1) as HeightRange)
      } else if (node.pauseMs()) return
      else throw new Error(`cannot read epoch ${height}: ${messageOf(outcome.reason)}`)
    }
  }

  async function save() {
    for (const [kind, { ranges, entries }] of unsaved) {
      unsaved.delete(kind)
      for (const range of ranges) {
        await history.write(kind, range, entries)
        await history.markFilled(kind, range)
      }
    }
  }

  let saveEveryMs = SAVE_EVERY_MS.first
  let saveAt = Date.now() + saveEveryMs
  try {
    for (let gap = epochsIn(left).at(-1); gap && !signal.aborted; gap = epochsIn(left).at(-1)) {
      const waitMs = pace.waitMs()
      await (waitMs ? sleep(Math.min(waitMs, SAVE_EVERY_MS.first), signal) : step(gap))
      onProgress?.(sizeOf(epochsIn(left)))
      if (Date.now() < saveAt) continue
      await save()
      await onSave?.()
      saveEveryMs = Math.min(2 * saveEveryMs, SAVE_EVERY_MS.most)
      saveAt = Date.now() + saveEveryMs
    }
  } finally {
    await save()
  }
  return { transactions, unreadable }
}
