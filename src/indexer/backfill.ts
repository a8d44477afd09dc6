import { clamp, omit } from 'es-toolkit'
import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import { isFault } from '../filecoin/index.ts'
import { ignore, lookUpAll, messageOf, type Signal, sleep, span } from '../support/index.ts'
import { createPacedReader, EPOCHS_PER_STEP, type Unreadable } from './keys.ts'
import { ALL_KINDS, type Kind } from './kinds.ts'
import { describeRanges, type HeightRange, includes, sizeOf, union, without } from './ranges.ts'
import { BATCH, type History, targetHeight } from './redis/index.ts'
import type { Epoch, IndexStore } from './store.ts'

/** The most work that a crash can lose. Saving rewrites every line that it adds to, so a long run does it less often. */
const SAVE_EVERY_MS = { first: 1000, most: 8000 }
/** One reply is not the end of a node's history, nor of the node. */
const RETRY = { tries: 5, firstMs: 100 }

export type Gaps = ReadonlyMap<Kind, readonly HeightRange[]>

/** The epochs that any kind lacks. */
export const epochsIn = (gaps: Gaps): HeightRange[] => union([...gaps.values()].flat())

export const kindsAt = (gaps: Gaps, height: number): Kind[] =>
  [...gaps].filter(([, ranges]) => includes(ranges, height)).map(([kind]) => kind)

interface FillOptions {
  signal: Signal
  onStep?(epochsLeft: number): unknown
}

/**
 * Reads epochs from the node into Redis. It goes newest first, so that a node whose history or events begin somewhere
 * gives all that it has. However it ends, it saves what it has read. It returns what it had to give up on.
 */
export async function backfill(chain: IndexChain, store: IndexStore, gaps: Gaps, { signal, onStep }: FillOptions) {
  const reader = createPacedReader(chain)
  const left = new Map(gaps)
  const unsaved: Epoch[] = []
  const unreadable: Unreadable[] = []
  let stuck = { height: -1, tries: 0 }
  // Epochs are saved under the view that they were read in, since a later one may call more of them final.
  let view = await chain.head.current()

  const drop = (kind: Kind, range: HeightRange) => left.set(kind, without(left.get(kind) ?? [], [range]))

  /** Leaves the rest of the kind's gap. */
  function giveUp({ kind, height, error }: Unreadable) {
    if (!isFault(error, 'missing', 'unsupported', 'forbidden'))
      throw new Error(`cannot read epoch ${height}: ${messageOf(error)}`)
    unreadable.push({ kind, height, error })
    drop(kind, union(left.get(kind) ?? []).findLast(([from]) => from <= height) as HeightRange)
  }

  async function step([from, to]: HeightRange) {
    const heights = span(Math.max(from, to - EPOCHS_PER_STEP + 1), to).reverse()
    const readings = await reader.step(view, heights, (at) => kindsAt(left, at), { priority: 'background', signal })
    // Nothing is kept below a failure. A pruned node still gives empty epochs, which would pass for the start of history.
    const stops = new Map<Kind, Unreadable>()
    for (const { epoch, failures } of readings) {
      for (const failure of failures) if (!stops.has(failure.kind)) stops.set(failure.kind, failure)
      if (!epoch) continue
      const keys: Epoch['keys'] = omit(epoch.keys, [...stops.keys()])
      unsaved.push({ ...epoch, keys })
      for (const kind of Object.keys(keys)) drop(kind as Kind, [epoch.height, epoch.height])
    }
    const [stop] = stops.values()
    if (!stop) return
    stuck = { height: stop.height, tries: stop.height === stuck.height ? stuck.tries + 1 : 1 }
    if (stuck.tries >= RETRY.tries) giveUp(stop)
    else await sleep(RETRY.firstMs * 2 ** (stuck.tries - 1), signal)
  }

  const startedAt = Date.now()
  let savedAt = startedAt
  try {
    for (let gap = epochsIn(left).at(-1); gap && !signal.aborted; gap = epochsIn(left).at(-1)) {
      await sleep(reader.waitMs(), signal)
      await step(gap)
      await onStep?.(sizeOf(epochsIn(left)))
      if (Date.now() - savedAt < clamp(savedAt - startedAt, SAVE_EVERY_MS.first, SAVE_EVERY_MS.most)) continue
      await store.put(unsaved.splice(0), view)
      view = await chain.head.current()
      savedAt = Date.now()
    }
  } finally {
    await store.put(unsaved, view)
  }
  return unreadable
}

/** About five weeks. To read more than this from the node is for the operator to decide. */
const MAX_MENDED = 100_000
const RETRY_MS = 60_000
const LEASE = { key: 'index-lease', value: Uint8Array.of(1), ms: 60_000 }

/** Extends history as epochs become final, and mends what Redis loses of it. One replica at a time does the work. */
export interface Extender {
  /** For a runtime that keeps it longer than its process lives. */
  done: { target: number }
  /** Takes no asking, so that an idle process leaves Redis alone. */
  isDue(): boolean
  /** Works until nothing is missing or the signal aborts. It never rejects. */
  extend(signal: Signal): Promise<void>
}

export function createExtender(chain: IndexChain, history: History): Extender {
  const { head, runtime, storage } = chain
  const done = { target: -1, losses: 0 }
  let retryAt = 0

  async function gapsOf(kind: Kind, view: View): Promise<HeightRange[]> {
    const range: HeightRange = [history.extendedFrom(kind) ?? Infinity, targetHeight(view)]
    if (range[0] > range[1]) return []
    const gaps = without([range], await history.coverage(kind, range, view))
    const tooLong = gaps.filter((gap) => sizeOf([gap]) > MAX_MENDED)
    // Even then the newest epochs are added, so that history goes on.
    return without(gaps, without(tooLong, [[range[1] - BATCH + 1, range[1]]]))
  }

  /** False if another replica is at it. */
  async function fill(view: View, signal: Signal) {
    if (!(await storage.store.swap(LEASE.key, undefined, LEASE.value, LEASE.ms))) return false
    try {
      const gaps = await lookUpAll(ALL_KINDS, (kind) => gapsOf(kind, view))
      const epochs = epochsIn(gaps)
      if (sizeOf(epochs) > BATCH) runtime.log.info({ epochs: describeRanges(epochs) }, 'adding to the index in Redis')
      const onStep = () => storage.store.set(LEASE.key, LEASE.value, LEASE.ms)
      for (const { kind, height, error } of await backfill(chain, history, gaps, { signal, onStep }))
        runtime.log.warn({ kind, height, error: messageOf(error) }, 'the index in Redis is left with a gap')
      return true
    } finally {
      await storage.store.swap(LEASE.key, LEASE.value, undefined, LEASE.ms).catch(ignore)
    }
  }

  function isDue(): boolean {
    const view = head.lastSeen()
    if (!view || targetHeight(view) < 0 || Date.now() < retryAt) return false
    return targetHeight(view) !== done.target || history.losses() > done.losses
  }

  async function extend(signal: Signal): Promise<void> {
    let restMs = RETRY_MS
    retryAt = Infinity
    try {
      const view = await head.current()
      const next = { target: targetHeight(view), losses: history.losses() }
      if (!(await history.refresh())) return
      const isExtended = ALL_KINDS.some((kind) => history.extendedFrom(kind) !== undefined)
      if (isExtended && !(await fill(view, signal))) return
      // A gap that cannot be mended is met again and again, so only new epochs may follow at once.
      if (signal.aborted || next.losses === done.losses) restMs = 0
      if (!signal.aborted) Object.assign(done, next)
    } catch (error) {
      if (!signal.aborted) runtime.log.warn({ error: messageOf(error) }, 'the index in Redis cannot be extended')
    } finally {
      retryAt = Date.now() + restMs
    }
  }

  return { done, isDue, extend }
}
