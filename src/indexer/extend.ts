import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import { ignore, messageOf, sleep } from '../support/index.ts'
import { backfill, epochsIn } from './backfill.ts'
import { ALL_KINDS, type Kind } from './kinds.ts'
import { describeRanges, type HeightRange, sizeOf, without } from './ranges.ts'
import { BATCH, type History, targetHeight } from './redis/index.ts'

/** About five weeks. To read more than this from the node is for the operator to decide. */
const MAX_MENDED = 100_000
const CHECK_MS = 1000
const RETRY_MS = 60_000
const LEASE = { key: 'index-lease', value: Uint8Array.of(1), ms: 60_000 }

/** Extends history as epochs become final, and mends what Redis loses of it. One replica at a time does the work. */
export interface Extender {
  /** For a runtime that keeps it longer than its process lives. */
  done: { target: number }
  /** Takes no asking, so that an idle process leaves Redis alone. */
  isDue(): boolean
  /** Works until nothing is missing or the signal aborts. It never rejects. */
  extend(signal: AbortSignal): Promise<void>
  /** `mayRun` lets the window go first. */
  maintain(signal: AbortSignal, mayRun: () => boolean): Promise<void>
}

export function createExtender(chain: IndexChain, history: History): Extender {
  const { head, runtime, storage } = chain
  const done = { target: -1, losses: 0 }
  let retryAt = 0

  async function gapsOf(kind: Kind, view: View): Promise<HeightRange[]> {
    const target = targetHeight(view)
    const from = history.extendedFrom(kind) ?? Number.POSITIVE_INFINITY
    if (from > target) return []
    return without([[from, target]], await history.coverage(kind, [from, target], view)).flatMap(
      (gap): HeightRange[] => {
        if (sizeOf([gap]) <= MAX_MENDED) return [gap]
        return gap[1] === target ? [[target - BATCH + 1, target]] : []
      },
    )
  }

  async function fill(view: View, signal: AbortSignal) {
    const gaps = new Map(await Promise.all(ALL_KINDS.map(async (kind) => [kind, await gapsOf(kind, view)] as const)))
    const epochs = epochsIn(gaps)
    if (sizeOf(epochs) > BATCH) runtime.log.info({ epochs: describeRanges(epochs) }, 'adding to the index in Redis')
    const onSave = () => storage.store.set(LEASE.key, LEASE.value, LEASE.ms)
    const { unreadable } = await backfill(chain, history, gaps, { signal, onSave })
    for (const { kind, height, error } of unreadable)
      runtime.log.warn({ kind, height, error: messageOf(error) }, 'the index in Redis is left with a gap')
  }

  function isDue(): boolean {
    const view = head.lastSeen()
    if (!view || targetHeight(view) < 0 || Date.now() < retryAt) return false
    return targetHeight(view) !== done.target || history.losses() > done.losses
  }

  /** False if another replica is at it. */
  async function fillUnderLease(view: View, signal: AbortSignal) {
    if (!(await storage.store.swap(LEASE.key, undefined, LEASE.value, LEASE.ms))) return false
    await fill(view, signal).finally(() =>
      storage.store.swap(LEASE.key, LEASE.value, undefined, LEASE.ms).catch(ignore),
    )
    return true
  }

  async function extend(signal: AbortSignal): Promise<void> {
    try {
      retryAt = Date.now() + RETRY_MS
      const view = await head.current()
      const next = { target: targetHeight(view), losses: history.losses() }
      if (!(await history.refresh())) return
      const isExtended = ALL_KINDS.some((kind) => history.extendedFrom(kind) !== undefined)
      if (isExtended && !(await fillUnderLease(view, signal))) return
      // A gap that cannot be mended is met again and again, so only new epochs may follow at once.
      if (signal.aborted || next.losses === done.losses) retryAt = 0
      if (!signal.aborted) Object.assign(done, next)
    } catch (error) {
      if (!signal.aborted) runtime.log.warn({ error: messageOf(error) }, 'the index in Redis cannot be extended')
    }
  }

  return {
    done,
    isDue,
    extend,
    async maintain(signal, mayRun) {
      let work: Promise<void> | undefined
      for (; !signal.aborted; await sleep(CHECK_MS, signal)) {
        if (work || !isDue() || !mayRun()) continue
        // Not awaited, so that a silent Redis cannot hold up a shutdown.
        work = extend(signal).then(() => {
          work = undefined
        })
      }
    },
  }
}
