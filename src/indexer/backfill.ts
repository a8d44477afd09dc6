import type { IndexChain } from '../chain/index.ts'
import { isFault } from '../filecoin/index.ts'
import { messageOf, sleep, span } from '../support/index.ts'
import { createEpochReader } from './keys.ts'
import { HASH_KINDS, type Kind } from './kinds.ts'
import { createPace } from './pace.ts'
import { common, type HeightRange, includes, sizeOf, union, without } from './ranges.ts'
import type { Epoch, IndexStore } from './store.ts'

/** The most work that a crash can lose. Saving rewrites every line that it adds to, so a long run does it less often. */
const SAVE_EVERY_MS = { first: 1000, most: 8000 }
/** One reply is not the end of a node's history, nor of the node. */
const RETRY = { tries: 5, firstMs: 100 }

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
  onProgress?(epochsLeft: number): void
  onSave?(): Promise<unknown>
}

/**
 * Reads epochs from the node into Redis. It goes newest first, so that a node whose history or events begin
 * somewhere gives all that it has. However it ends, it saves what it has read.
 */
export async function backfill(chain: IndexChain, store: IndexStore, gaps: Gaps, run: Run) {
  const { signal, onProgress, onSave } = run
  const { node, head, settings } = chain
  const [readEpoch, pace] = [createEpochReader(chain), createPace(settings, node)]
  const left = new Map(gaps)
  const tries = new Map<number, number>()
  const unsaved: Epoch[] = []
  const unreadable: Unreadable[] = []
  let transactions = 0
  // Epochs are saved under the view that they were read in, since a later one may call more of them final.
  let view = await head.current()

  const lacks = (kind: Kind, height: number) => includes(left.get(kind) ?? [], height)
  const drop = (kind: Kind, range: HeightRange) => left.set(kind, without(left.get(kind) ?? [], [range]))

  function keep(epoch: Epoch, kinds: Kind[]) {
    unsaved.push({ ...epoch, keys: Object.fromEntries(kinds.map((kind) => [kind, epoch.keys[kind]])) })
    for (const kind of kinds) {
      if (HASH_KINDS.includes(kind)) transactions += epoch.keys[kind]?.length ?? 0
      drop(kind, [epoch.height, epoch.height])
    }
  }

  function giveUp(kind: Kind, height: number, error: unknown) {
    if (!isFault(error, 'missing', 'unsupported', 'forbidden'))
      throw new Error(`cannot read epoch ${height}: ${messageOf(error)}`)
    unreadable.push({ kind, height, error })
    drop(kind, common(union(left.get(kind) ?? []), [[0, height]]).at(-1) as HeightRange)
  }

  async function step([from, to]: HeightRange) {
    const epochs = await pace.admit({ priority: 'background', signal }, to - from + 1)
    const readings = span(to - epochs + 1, to).map(async (height) => {
      const kinds = [...left.keys()].filter((kind) => lacks(kind, height))
      return { height, kinds, ...(await readEpoch(view, height, kinds)) }
    })
    // Nothing is kept below a failure. A pruned node still gives empty epochs, which would pass for the start of history.
    const stopped = new Set<Kind>()
    let restMs = 0
    for (const { height, kinds, epoch, failures } of (await Promise.all(readings)).reverse()) {
      const tried = (tries.get(height) ?? 0) + 1
      for (const [kind, error] of failures) {
        if (stopped.has(kind)) continue
        stopped.add(kind)
        tries.set(height, tried)
        if (tried >= RETRY.tries) giveUp(kind, height, error)
        else restMs = Math.max(restMs, RETRY.firstMs * 2 ** (tried - 1))
      }
      const read = kinds.filter((kind) => !stopped.has(kind))
      if (epoch) keep(epoch, read)
    }
    if (restMs) await sleep(restMs, signal)
  }

  const save = () => store.put(unsaved.splice(0), view)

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
      view = await head.current()
      saveEveryMs = Math.min(2 * saveEveryMs, SAVE_EVERY_MS.most)
      saveAt = Date.now() + saveEveryMs
    }
  } finally {
    await save()
  }
  return { transactions, unreadable }
}
