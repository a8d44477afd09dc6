import type { ChainContext } from '../chain/context.ts'
import type { Head } from '../chain/head.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Tipset } from '../codec/tipset.ts'
import type { Settings } from '../settings/index.ts'
import { backoffMs, createSingleFlight, messageOf, sleep, within } from '../support/index.ts'
import { createHashReader } from './hash-reader.ts'
import { createHashTable, type HashTable } from './table.ts'
import { type Coverage, createWindow, EPOCHS_PER_STEP } from './window.ts'

export const HASHES_PER_CACHE_MB = 2000
const IDLE_MS = 100
const MAX_YIELD_MS = 1000
const BACKOFF_MS = 500
const MAX_FAILURES = 7
const MAX_BACKOFF_MS = 30_000
const PROGRESS_MS = 5000

/** Finds transactions by Ethereum hash, which no native call can do. */
export interface HashIndex {
  note(tipset: Pick<Tipset, 'hash' | 'height'>, hashes: readonly Hex[]): void
  /** Hints, to be checked against the chain. */
  heightsOf(hash: Hex): Promise<number[]>
  /** Works on the window for up to `indexWaitMs`, or until there is a new hint for the hash. True if the window is whole. */
  fillFor(hash: Hex): Promise<boolean>
  coverage(): Coverage | undefined
  /** Fills the window and keeps it at the tip, in the background, until the signal aborts. */
  maintain(signal: AbortSignal): Promise<void>
}

/** What an index knows, for a runtime that keeps it longer than its process lives. The index changes both. */
export interface IndexState {
  table: HashTable
  covered: Map<number, Hex>
}

export interface LocalHashIndex extends HashIndex {
  /** Takes one step towards a whole window, in place of `maintain`. True if more are needed. */
  advance(): Promise<boolean>
}

/** The pause between steps that keeps to `indexRate`. */
export const stepPauseMs = ({ indexRate }: Settings): number => (1000 * EPOCHS_PER_STEP) / indexRate

export function createHashIndex(context: ChainContext, head: Head, state?: IndexState): LocalHashIndex {
  const { settings, runtime, node } = context
  const readHashes = createHashReader(context)
  const table =
    state?.table ?? createHashTable(settings.cacheMb * HASHES_PER_CACHE_MB, (height) => window.holds(height))
  const covered = state?.covered ?? new Map()
  const window: ReturnType<typeof createWindow> = createWindow(settings.indexWindow, covered, async (round) => {
    if (!table.has(round.tipset.hash)) table.add(round.tipset, await readHashes(round))
  })

  const singleFlight = createSingleFlight<true>(runtime)
  const step = () => singleFlight('', async () => window.step(await head.current()).then(() => true as const))

  async function fillFor(hash: Hex) {
    const deadline = Date.now() + settings.indexWaitMs
    const known = table.heightsOf(hash).length
    while (!window.isComplete(await head.current())) {
      const left = deadline - Date.now()
      if (left <= 0 || table.heightsOf(hash).length > known || !(await within(left, step()))) return false
    }
    return true
  }

  async function advance() {
    if (window.hasWork(await head.current())) await step()
    return !window.isComplete(await head.current())
  }

  function coverage() {
    const view = head.lastSeen()
    return view && window.coverage(view)
  }

  let reportedAt: number | undefined
  function reportProgress() {
    const { indexed = 0, wanted = 0 } = coverage() ?? {}
    if (wanted - indexed > EPOCHS_PER_STEP && Date.now() - (reportedAt ?? 0) >= PROGRESS_MS) {
      runtime.log.info({ indexed, wanted }, `indexing transactions: ${Math.floor((100 * indexed) / wanted)}%`)
      reportedAt = Date.now()
    } else if (indexed === wanted && reportedAt) {
      runtime.log.info({ indexed }, 'transactions are indexed')
      reportedAt = undefined
    }
  }

  async function maintain(signal: AbortSignal) {
    const pauseMs = stepPauseMs(settings)
    let failures = 0
    while (!signal.aborted) {
      const view = head.peek()
      const hasWork = view && window.hasWork(view)
      for (let waited = 0; hasWork && node.isBusy() && waited < MAX_YIELD_MS; waited += IDLE_MS)
        await sleep(IDLE_MS, signal)
      if (hasWork && !signal.aborted) {
        try {
          await step()
          failures = Math.max(0, failures - 1)
          reportProgress()
        } catch (error) {
          failures = Math.min(failures + 1, MAX_FAILURES)
          if (!signal.aborted) runtime.log.warn({ error: messageOf(error), failures }, 'indexing is held up')
        }
      }
      await sleep(
        hasWork ? pauseMs + (failures && backoffMs(failures - 1, BACKOFF_MS, MAX_BACKOFF_MS)) : IDLE_MS,
        signal,
      )
    }
  }

  return { note: table.add, heightsOf: async (hash) => table.heightsOf(hash), fillFor, advance, coverage, maintain }
}
