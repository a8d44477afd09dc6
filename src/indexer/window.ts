import { partition } from 'es-toolkit'
import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import { isFault, NodeError } from '../filecoin/index.ts'
import { createSingleFlight, type Requester, timeoutSignal } from '../limits/index.ts'
import { backoffMs, formatDuration, LimitError, messageOf, type Signal, sleep, span, within } from '../support/index.ts'
import { createHorizon, type MissingEpoch } from './horizon.ts'
import { createPacedReader, EPOCHS_PER_STEP, type Unreadable } from './keys.ts'
import { defaultKinds } from './kinds.ts'
import { common, type HeightRange, sizeOf, without } from './ranges.ts'
import type { Candidates, IndexStore, Query } from './store.ts'

/** An hour of mainnet. A window that lacks no more is completed as the work of the client who needs it. */
const MAX_CATCH_UP = 120
const NEWEST_AT_FIRST = 5
const IDLE_MS = 100
const WHOLE_MS = 10_000
const MAX_YIELD_MS = 1000
const BACKOFF_MS = { first: 500, most: 30_000 }
/** A fill takes seconds beside a node, and may take hours under a quota. */
const REPORT_MS = { near: 5000, costly: 60_000 }

export interface WindowSearch {
  query: Query
  range: HeightRange
  /** Which of the range's epochs to read first if the window lacks them, for up to `indexWaitMs`. */
  fill: 'none' | 'newest' | 'all'
  /** Where it is given, the reading ends at the first candidate that is not among these. */
  tried?: readonly number[]
}

export interface WindowAnswer extends Candidates {
  /** The epochs that the window should have and does not have yet. */
  lacking: HeightRange[]
}

export interface Progress {
  indexed: number
  /** The window, or as much of it as the chain and the node have. */
  wanted: number
  /** At the pace so far, where the node is far away or has a quota. */
  secondsLeft?: number
}

/** The index of the newest epochs, which needs no set-up. */
export interface IndexWindow {
  /** Notes hashes for this process. */
  note(height: number, hashes: readonly Hex[]): Promise<void>
  /** Notes them for the other processes that share the window. */
  publish?(height: number, hashes: readonly Hex[]): Promise<unknown>
  search(search: WindowSearch, view: View): Promise<WindowAnswer>
  progress(): Progress | undefined
  /** Fills the window and keeps it at the tip, until the signal aborts. */
  maintain(signal: AbortSignal): Promise<void>
}

export interface LocalWindow extends IndexWindow {
  /** Takes a step if one is due, in place of `maintain`. Says how long until the next, unless the window is whole. */
  advance(signal: Signal): Promise<number | undefined>
  /** Where the node's history ends, for a runtime that keeps this longer than its process lives. */
  horizon(): MissingEpoch | undefined
}

/** Fills a store from the node, newest first. What is left to do follows from the store's coverage alone. */
export function createWindow(chain: IndexChain, store: IndexStore, savedHorizon?: MissingEpoch): LocalWindow {
  const { settings, runtime, node, head } = chain
  const reader = createPacedReader(chain)
  const horizon = createHorizon(node, savedHorizon)
  const steps = createSingleFlight<true>(runtime)
  let covered: HeightRange[] = []
  let reportedAt: number | undefined
  let began: { at: number; left: number } | undefined

  const floorOf = ({ latest }: View) => Math.max(0, latest.height - settings.indexWindow + 1)

  /** The epochs that a client's transaction may just have been mined in. Those from before the first fill are old. */
  function newestOf({ latest }: View): HeightRange {
    const first = Math.min(covered[0]?.[0] ?? latest.height, latest.height - NEWEST_AT_FIRST + 1)
    return [Math.max(first, latest.height - EPOCHS_PER_STEP + 1), latest.height]
  }

  function wantedOf(view: View): HeightRange {
    const end = horizon.end()?.height ?? -1
    return [Math.max(floorOf(view), end < view.latest.height ? end + 1 : 0), view.latest.height]
  }

  /** What the window lacks, and which epochs can be read now, newest first. */
  async function plan(view: View) {
    const wanted = wantedOf(view)
    covered = await store.coverage('hashes', wanted, view)
    const lacking = without([wanted], covered)
    const heights = lacking.flatMap((gap) => span(...gap)).reverse()
    if (wanted[0] > floorOf(view)) heights.push(wanted[0] - 1)
    const retryMs = heights.reduce((first, at) => Math.min(first, horizon.retryAt(at)), Infinity) - Date.now()
    const due = heights.filter((height) => horizon.retryAt(height) <= Date.now())
    const [firstNewest] = newestOf(view)
    const newest = due.filter((height) => height >= firstNewest)
    return { lacking, due, newest, waitMs: newest.length ? 0 : Math.max(retryMs, reader.waitMs()) }
  }

  /** Steps of one priority take turns, so that a client never waits behind background work. */
  const step = (view: View, due: number[], requester: Requester) =>
    steps(requester.priority, async () => {
      const readings = await reader.step(view, due, () => defaultKinds(settings), requester)
      // A node without events must not hold the hashes up. A search reads the epochs that a kind does not cover.
      const isFatal = ({ kind, error }: Unreadable) => kind === 'hashes' || !(error instanceof NodeError)
      const read = readings.flatMap(({ epoch, failures }) => (epoch && !failures.some(isFatal) ? epoch : []))
      const fatal = readings.flatMap(({ failures }) => failures.find(isFatal) ?? [])
      const [refused, [failure]] = partition(fatal, ({ error }) => isFault(error, 'missing'))
      await store.put(read, view)
      await horizon.learn(read, refused, view, floorOf(view))
      if (failure) throw failure.error
      return true
    })

  async function search({ query, range, fill, tried }: WindowSearch, view: View): Promise<WindowAnswer> {
    let deadline = Date.now() + settings.indexWaitMs
    /** To ask for less would not help here, while to ask later will. */
    function stopIfSpent(error: unknown) {
      if (!(error instanceof LimitError)) throw error
      deadline = 0
    }
    for (;;) {
      const { lacking, due, newest, waitMs } = await plan(view)
      const found = await store.search(query, [Math.max(range[0], wantedOf(view)[0]), range[1]], view)
      const isFound = tried && found.heights.some((height) => !tried.includes(height))
      const needed = fill === 'all' ? [range] : common([range], [newestOf(view)])
      // With nothing lacking, what is due is to see whether the node has gained older history.
      const isNeeded = lacking.length ? common(lacking, needed).length > 0 : due.length > 0 && !waitMs
      const leftMs = deadline - Date.now()
      if (fill === 'none' || isFound || !isNeeded || waitMs >= leftMs) return { ...found, lacking }

      const priority = newest.length || sizeOf(lacking) <= MAX_CATCH_UP ? 'client' : 'background'
      const signal = timeoutSignal(leftMs)
      // A step costs its round trips however few epochs it reads, so one for the newest takes some older ones along.
      const count = Math.max(newest.length, node.affordableTipsets({ priority: 'background' }))
      if (waitMs > 0) await sleep(Math.min(waitMs, IDLE_MS))
      else await within(leftMs, step(view, due.slice(0, count), { priority, signal }).catch(stopIfSpent))
    }
  }

  async function advance(signal: Signal) {
    const view = await head.current()
    const { lacking, due, newest, waitMs } = await plan(view)
    // A window that is whole stays so, even while clients leave background work none of the quota.
    const isKeepingUp = covered.length > 0 && newest.length > 0 && sizeOf(lacking) <= MAX_CATCH_UP
    if (!waitMs) await step(view, isKeepingUp ? newest : due, { priority: isKeepingUp ? 'tip' : 'background', signal })
    const next = await plan(await head.current())
    return next.lacking.length ? next.waitMs : undefined
  }

  function progress(): Progress | undefined {
    const view = head.lastSeen()
    if (!view) return undefined
    const [indexed, wanted] = [sizeOf(common(covered, [wantedOf(view)])), sizeOf([wantedOf(view)])]
    const left = wanted - indexed
    began = left > EPOCHS_PER_STEP ? (began ?? { at: Date.now(), left }) : undefined
    if (!began || left >= began.left || !node.isCostly()) return { indexed, wanted }
    return { indexed, wanted, secondsLeft: (left * (Date.now() - began.at)) / 1000 / (began.left - left) }
  }

  function report() {
    const { indexed = 0, wanted = 0, secondsLeft } = progress() ?? {}
    const gapMs = node.isCostly() ? REPORT_MS.costly : REPORT_MS.near
    if (began && Date.now() - (reportedAt ?? 0) >= gapMs) {
      const left = secondsLeft ? `, and about ${formatDuration(secondsLeft)} to go` : ''
      runtime.log.info({ indexed, wanted }, `indexing transactions: ${Math.floor((100 * indexed) / wanted)}%${left}`)
      reportedAt = Date.now()
    } else if (indexed === wanted && reportedAt) {
      runtime.log.info({ indexed }, 'transactions are indexed')
      reportedAt = undefined
    }
  }

  async function maintain(signal: AbortSignal) {
    for (let failures = 0; !signal.aborted; ) {
      for (let waited = 0; node.isBusy() && waited < MAX_YIELD_MS; waited += IDLE_MS) await sleep(IDLE_MS, signal)
      try {
        const view = head.peek()
        const waitMs = view && !signal.aborted ? await advance(signal) : IDLE_MS
        failures = Math.floor(failures / 2)
        report()
        if (waitMs === undefined) await head.sleepAt(view, WHOLE_MS, signal)
        await sleep(Math.min(IDLE_MS, waitMs ?? IDLE_MS), signal)
      } catch (error) {
        if (!signal.aborted) runtime.log.warn({ error: messageOf(error) }, 'indexing is held up')
        await sleep(backoffMs(failures++, BACKOFF_MS.first, BACKOFF_MS.most), signal)
      }
    }
  }

  return { note: store.note, search, progress, maintain, advance, horizon: horizon.end }
}
