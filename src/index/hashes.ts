import type { ChainContext } from '../chain/context.ts'
import type { Head } from '../chain/head.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Tipset } from '../codec/tipset.ts'
import { backoffMs, createSingleFlight, formatDuration, messageOf, sleep, within } from '../support/index.ts'
import { createHashReader } from './hash-reader.ts'
import { createPace, EPOCHS_PER_STEP } from './pace.ts'
import { createHashTable, type HashTable } from './table.ts'
import { type Coverage, createWindow } from './window.ts'

export const HASHES_PER_CACHE_MB = 2000
const IDLE_MS = 100
const MAX_YIELD_MS = 1000
const BACKOFF_MS = 500
const MAX_FAILURES = 7
const MAX_BACKOFF_MS = 30_000
const PROGRESS_MS = 5000
const SLOW_PROGRESS_MS = 60_000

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
  /** How long until `advance` will take a step. */
  waitMs(): number
}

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
  const pace = createPace(settings, node)
  const step = () =>
    singleFlight('', async () => {
      const epochs = pace.take()
      await window.step(await head.current(), epochs)
      return true
    })

  /** A transaction that was just mined must be found at once. For older ones a lookup keeps to the pace. */
  async function fillFor(hash: Hex) {
    const deadline = Date.now() + settings.indexWaitMs
    const known = table.heightsOf(hash).length
    for (let view = await head.current(); !window.isComplete(view); view = await head.current()) {
      const left = deadline - Date.now()
      const waitMs = window.isJustBehind(view) ? 0 : pace.waitMs()
      if (waitMs >= left || table.heightsOf(hash).length > known) return false
      if (waitMs > 0) await sleep(Math.min(waitMs, IDLE_MS))
      else if (!(await within(left, step()))) return false
    }
    return true
  }

  async function advance() {
    if (!pace.waitMs() && window.hasWork(await head.current())) await step()
    return !window.isComplete(await head.current())
  }

  function coverage(): Coverage | undefined {
    const view = head.lastSeen()
    if (!view) return undefined
    const { indexed, wanted } = window.coverage(view)
    const secondsLeft = wanted - indexed > EPOCHS_PER_STEP && pace.secondsLeft(wanted - indexed)
    return { indexed, wanted, ...(secondsLeft && { secondsLeft }) }
  }

  let reportedAt: number | undefined
  function reportProgress() {
    const { indexed = 0, wanted = 0, secondsLeft } = coverage() ?? {}
    const gapMs = node.quota() ? SLOW_PROGRESS_MS : PROGRESS_MS
    if (wanted - indexed > EPOCHS_PER_STEP && Date.now() - (reportedAt ?? 0) >= gapMs) {
      const left = secondsLeft ? `, and about ${formatDuration(secondsLeft)} to go within the upstream's quota` : ''
      runtime.log.info({ indexed, wanted }, `indexing transactions: ${Math.floor((100 * indexed) / wanted)}%${left}`)
      reportedAt = Date.now()
    } else if (indexed === wanted && reportedAt) {
      runtime.log.info({ indexed }, 'transactions are indexed')
      reportedAt = undefined
    }
  }

  async function maintain(signal: AbortSignal) {
    let failures = 0
    while (!signal.aborted) {
      const view = head.peek()
      const isDue = () => view && window.hasWork(view) && !pace.waitMs() && !signal.aborted
      for (let waited = 0; isDue() && node.isBusy() && waited < MAX_YIELD_MS; waited += IDLE_MS)
        await sleep(IDLE_MS, signal)
      if (!isDue()) {
        await sleep(Math.min(IDLE_MS, pace.waitMs() || IDLE_MS), signal)
        continue
      }
      try {
        await step()
        failures = Math.max(0, failures - 1)
        reportProgress()
      } catch (error) {
        // A pause is the budget's to wait for, and to report.
        if (signal.aborted || node.pauseMs()) continue
        failures = Math.min(failures + 1, MAX_FAILURES)
        runtime.log.warn({ error: messageOf(error), failures }, 'indexing is held up')
      }
      await sleep(failures && backoffMs(failures - 1, BACKOFF_MS, MAX_BACKOFF_MS), signal)
    }
  }

  const heightsOf = async (hash: Hex) => table.heightsOf(hash)
  return { note: table.add, heightsOf, fillFor, advance, waitMs: pace.waitMs, coverage, maintain }
}
