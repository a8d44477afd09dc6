import type { Hex } from '../codec/bytes.ts'
import { messageOf, sleep, span } from '../support/index.ts'
import type { Pace } from './pace.ts'
import type { HeightRange } from './ranges.ts'
import type { IndexEntry } from './redis/buckets.ts'
import type { History } from './redis/index.ts'

/** The most work that a crash can lose. Saving touches every bucket, so it is not done at each step. */
const SAVE_EVERY_MS = 1000

interface BackfillSource {
  hashesAt(height: number): Promise<Hex[]>
  pace: Pick<Pace, 'waitMs' | 'take'>
  /** Whether the node has asked for a pause, after which a read that failed is worth another try. */
  isPaused(): boolean
  onProgress(epochs: number): void
}

/** Reads the gaps from the node into Redis, and resolves to the transactions found. However it ends, it saves what it has read. */
export async function backfill(
  history: History,
  gaps: readonly HeightRange[],
  source: BackfillSource,
  signal: AbortSignal,
): Promise<number> {
  let transactions = 0

  /** Fills from `first` for as long as may go unsaved, and resolves to the next height. */
  async function fillStretch(first: number, last: number) {
    const saveAt = Date.now() + SAVE_EVERY_MS
    const entries: IndexEntry[] = []
    let next = first
    try {
      while (next <= last && Date.now() < saveAt && !signal.aborted) {
        const waitMs = source.pace.waitMs()
        if (waitMs) {
          await sleep(Math.min(waitMs, SAVE_EVERY_MS), signal)
          continue
        }
        const start = next
        const heights = span(next, Math.min(last, next + source.pace.take() - 1))
        for (const outcome of await Promise.allSettled(heights.map(source.hashesAt))) {
          if (outcome.status === 'rejected' && source.isPaused()) break
          if (outcome.status === 'rejected') throw new Error(`cannot read epoch ${next}: ${messageOf(outcome.reason)}`)
          for (const hash of outcome.value) entries.push({ hash, height: next })
          next++
        }
        source.onProgress(next - start)
      }
    } finally {
      if (next > first) {
        await history.write([first, next - 1], entries)
        await history.markFilled([first, next - 1])
      }
    }
    transactions += entries.length
    return next
  }

  for (const [from, to] of gaps)
    for (let next = from; next <= to && !signal.aborted; ) next = await fillStretch(next, to)
  return transactions
}
