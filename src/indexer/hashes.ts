import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import { blockHash } from '../codec/dialect.ts'
import type { Round, Tipset } from '../codec/tipset.ts'
import { NodeError } from '../filecoin/index.ts'
import { backoffMs, createSingleFlight, formatDuration, messageOf, sleep, within } from '../support/index.ts'
import { createKeyReader, type Kind, logKindsOf, type Query } from './keys.ts'
import { createPace, EPOCHS_PER_STEP } from './pace.ts'
import { type HeightRange, type Hints, union } from './ranges.ts'
import { createHashTable, createKeyTable, type EpochKeys, type HashTable, type KeyTable, packKeys } from './table.ts'
import { type Anchor, type Coverage, createWindow } from './window.ts'

export const HASHES_PER_CACHE_MB = 2000
export const KEY_BYTES_PER_CACHE_MB = 200 * 1024
/** Stands for the hash of an epoch that no re-org can reach. */
export const FINAL: Hex = '0x'
const IDLE_MS = 100
const MAX_YIELD_MS = 1000
const BACKOFF_MS = 500
const MAX_FAILURES = 7
const MAX_BACKOFF_MS = 30_000
const PROGRESS_MS = 5000
const SLOW_PROGRESS_MS = 60_000

export interface WindowSearch {
  query: Query
  range: HeightRange
  /** Whether to work on the window first, for up to `indexWaitMs`, while it lacks some of the range. */
  isThorough: boolean
}

/** They hold up to the first of the anchors that is canonical. */
export type WindowHints = Hints & { anchors: Anchor[] }

/** The index of the newest epochs, which needs no set-up. */
export interface HashIndex {
  note(tipset: Pick<Tipset, 'hash' | 'height'>, hashes: readonly Hex[]): void
  /** Hints, to be checked against the chain. */
  heightsOf(hash: Hex): Promise<number[]>
  /** Works on the window for up to `indexWaitMs`, or until there is a new hint for the hash. True if the window is whole. */
  fillFor(hash: Hex): Promise<boolean>
  /** Without it, the window covers nothing but hashes. */
  search?(search: WindowSearch): Promise<WindowHints>
  coverage(): Coverage | undefined
  /** Fills the window and keeps it at the tip, in the background, until the signal aborts. */
  maintain(signal: AbortSignal): Promise<void>
}

/** What an index knows, for a runtime that keeps it longer than its process lives. The index changes both. */
export interface IndexState {
  table: HashTable
  keyTable: KeyTable
  covered: Map<number, Hex>
}

export interface LocalHashIndex extends Required<HashIndex> {
  /** Takes one step towards a whole window, in place of `maintain`. True if more are needed. */
  advance(): Promise<boolean>
  /** How long until `advance` will take a step. */
  waitMs(): number
}

export function createHashIndex(chain: IndexChain, state?: IndexState): LocalHashIndex {
  const { settings, runtime, node, head } = chain
  const readKeys = createKeyReader(chain)
  const table =
    state?.table ?? createHashTable(settings.cacheMb * HASHES_PER_CACHE_MB, (height) => window.holds(height))
  const keyTable = state?.keyTable ?? createKeyTable(settings.indexWindow, settings.cacheMb * KEY_BYTES_PER_CACHE_MB)
  const covered = state?.covered ?? new Map<number, Hex>()
  const window: ReturnType<typeof createWindow> = createWindow(settings.indexWindow, covered, indexRound)

  /** A node without events must not hold the hashes up. A search reads the epochs that a kind does not cover. */
  function leaveUncovered(error: unknown): undefined {
    if (!(error instanceof NodeError) || node.pauseMs()) throw error
  }

  async function indexRound(round: Round, { latest }: View) {
    const keysOf = readKeys(round, latest)
    const epoch: EpochKeys = { height: round.height, hash: blockHash(round), keys: {} }
    async function readKind(kind: Kind) {
      const keys = await keysOf(kind).catch(leaveUncovered)
      if (keys) epoch.keys[kind] = packKeys(keys)
    }
    const [hashes] = await Promise.all([
      table.has(round.tipset.hash) ? [] : keysOf('hashes'),
      ...logKindsOf(settings).map(readKind),
      readKind('accounts'),
    ])
    table.add(round.tipset, hashes)
    keyTable.add(epoch)
  }

  const singleFlight = createSingleFlight<true>(runtime)
  const pace = createPace(settings, node)
  const step = () =>
    singleFlight('', async () => {
      const epochs = pace.take()
      await window.step(await head.current(), epochs)
      return true
    })

  /** A transaction that was just mined must be found at once. For older epochs a request keeps to the pace. */
  async function fillUntil(isEnough: () => boolean) {
    const deadline = Date.now() + settings.indexWaitMs
    for (let view = await head.current(); !window.isComplete(view); view = await head.current()) {
      const left = deadline - Date.now()
      const waitMs = window.isJustBehind(view) ? 0 : pace.waitMs()
      if (waitMs >= left || isEnough()) return false
      if (waitMs > 0) await sleep(Math.min(waitMs, IDLE_MS))
      else if (!(await within(left, step()))) return false
    }
    return true
  }

  function fillFor(hash: Hex) {
    const known = table.heightsOf(hash).length
    return fillUntil(() => table.heightsOf(hash).length > known)
  }

  async function search({ query, range: [from, to], isThorough }: WindowSearch): Promise<WindowHints> {
    if (isThorough) await fillUntil(() => window.range()[0] <= from && to <= window.range()[1])
    const [oldest, newest] = window.range()
    const isValid = ({ height, hash }: EpochKeys) => covered.get(height) === hash || covered.get(height) === FINAL
    const range: HeightRange = [Math.max(from, oldest), Math.min(to, newest)]
    const hints =
      query.kind === 'hashes'
        ? { covered: union([range]), heights: query.conditions.flat().flatMap(table.heightsOf) }
        : keyTable.search(query, range, isValid)
    return { ...hints, anchors: window.anchors() }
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
  return { note: table.add, heightsOf, fillFor, search, advance, waitMs: pace.waitMs, coverage, maintain }
}
