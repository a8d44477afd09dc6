import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import { ignore, messageOf, sleep } from '../support/index.ts'
import { backfill, epochsIn } from './backfill.ts'
import { KINDS, type Kind } from './keys.ts'
import { describeRanges, type HeightRange, sizeOf } from './ranges.ts'
import type { History } from './redis/index.ts'
import { finalHeight } from './search.ts'

/** History grows by so many epochs at a time, since a save touches every bucket of hashes. The window covers the rest. */
const BATCH = 256
/** About five weeks. To read more than this from the node is for the operator to decide. */
const MAX_MENDED = 100_000
const CHECK_MS = 1000
const RETRY_MS = 60_000
const LEASE = { key: 'index-lease', value: Uint8Array.of(1), ms: 60_000 }

const targetOf = (view: View) => finalHeight(view) - (finalHeight(view) % BATCH)

/** The height that history must have reached by now, where replicas extend it. */
export const dueHeight = (view: View, indexWindow: number): number =>
  Math.min(targetOf(view) - BATCH, view.latest.height - indexWindow)

/** Extends history as epochs become final, and mends what Redis loses of it. One replica at a time does the work. */
export function createExtender(chain: IndexChain, history: History) {
  const { head, runtime, storage } = chain
  const done = { target: -1, losses: 0 }
  let retryAt = 0

  async function gapsOf(kind: Kind, target: number): Promise<HeightRange[]> {
    const from = history.extendedFrom(kind) ?? Number.POSITIVE_INFINITY
    return (from > target ? [] : await history.missing(kind, [from, target])).flatMap((gap): HeightRange[] => {
      if (sizeOf([gap]) <= MAX_MENDED) return [gap]
      return gap[1] === target ? [[target - BATCH + 1, target]] : []
    })
  }

  async function fill(target: number, signal: AbortSignal) {
    const gaps = new Map(await Promise.all(KINDS.map(async (kind) => [kind, await gapsOf(kind, target)] as const)))
    const epochs = epochsIn(gaps)
    if (sizeOf(epochs) > BATCH) runtime.log.info({ epochs: describeRanges(epochs) }, 'adding to the index in Redis')
    const onSave = () => storage.store.set(LEASE.key, LEASE.value, LEASE.ms)
    const { unreadable } = await backfill(chain, history, gaps, { signal, final: target, onSave })
    for (const { kind, height, error } of unreadable)
      runtime.log.warn({ kind, height, error: messageOf(error) }, 'the index in Redis is left with a gap')
  }

  /** Takes no asking, so that an idle process leaves Redis alone. */
  function isDue(): boolean {
    const view = head.lastSeen()
    if (!view || Date.now() < retryAt) return false
    return targetOf(view) > done.target || history.losses() > done.losses
  }

  /** False if another replica is at it. */
  async function fillUnderLease(target: number, signal: AbortSignal) {
    if (!(await storage.store.swap(LEASE.key, undefined, LEASE.value, LEASE.ms))) return false
    await fill(target, signal).finally(() =>
      storage.store.swap(LEASE.key, LEASE.value, undefined, LEASE.ms).catch(ignore),
    )
    return true
  }

  /** Works until nothing is missing or the signal aborts. It never rejects. */
  async function extend(signal: AbortSignal): Promise<void> {
    try {
      retryAt = Date.now() + RETRY_MS
      const next = { target: targetOf(await head.current()), losses: history.losses() }
      if (!(await history.refresh())) return
      const isExtended = KINDS.some((kind) => history.extendedFrom(kind) !== undefined)
      if (isExtended && !(await fillUnderLease(next.target, signal))) return
      // A gap that cannot be mended is met again and again, so only new epochs may follow at once.
      if (signal.aborted || next.losses === done.losses) retryAt = 0
      if (!signal.aborted) Object.assign(done, next)
    } catch (error) {
      if (!signal.aborted) runtime.log.warn({ error: messageOf(error) }, 'the index in Redis cannot be extended')
    }
  }

  return {
    /** For a runtime that keeps it longer than its process lives. */
    done,
    isDue,
    extend,
    /** `mayRun` lets the window go first. */
    async maintain(signal: AbortSignal, mayRun: () => boolean): Promise<void> {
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
