import { chunk } from 'es-toolkit'
import { quantity } from '../codec/bytes.ts'
import { blockHash, type Dialect } from '../codec/dialect.ts'
import { bloomMatcher, type Log, type LogCriteria, logMatcher } from '../codec/log.ts'
import { mayMatchNativeLog } from '../codec/native-log.ts'
import type { Round } from '../codec/tipset.ts'
import { BACKGROUND, type Requester, type Task, TIP } from '../limits/index.ts'
import { CODE, ignore, RpcError, span } from '../support/index.ts'
import type { ChainContext } from './context.ts'
import { isSearchable, ruledOutByNode } from './event-search.ts'
import type { Head } from './head.ts'
import type { BlockRange } from './resolver.ts'
import type { TipsetLogReader, TipsetLogs } from './tipset-logs.ts'

/** Up to this many unknown tipsets are simply read, which needs no trust in the node's index. */
const MAX_UNSEARCHED = 100
/** The node indexes events a little after it executes them, so the newest tipsets are always read. */
const INDEXING_LAG = 3
/** Lotus walks from its head to each height that a search checks. Further back, to read the tipset costs it less. */
const MAX_SEARCHED_DEPTH = 100_000
const TIPSETS_AT_ONCE = 32
/** About what a log takes in memory, besides its data. */
const LOG_BYTES = 400
/** What is reserved for a tipset's matches until they are counted. */
const TIPSET_BYTES = 48_000

function select({ byTransaction }: TipsetLogs, matches: (log: Log) => boolean): Log[] {
  const selected = []
  for (const { logs } of byTransaction) for (const log of logs) if (matches(log)) selected.push(log)
  return selected
}

/** The heights of a range that the index has not ruled out, in order: those that it names, and those that it lacks. */
export interface LogHeights {
  likely: readonly number[]
  unknown: readonly number[]
}

export interface Logs extends Pick<TipsetLogReader, 'of' | 'bloomOf' | 'resolve'> {
  inRound(round: Round, criteria: LogCriteria, dialect: Dialect): Promise<Log[]>
  /** The criteria must have been resolved. */
  inRange(range: BlockRange, criteria: LogCriteria, dialect: Dialect, task?: Task, heights?: LogHeights): Promise<Log[]>
}

/** The words are those on which Ponder and graph-node split a range. */
export class RangeTooLargeError extends RpcError {
  override name = 'RangeTooLargeError'
  /** The last height of the range that would fit. */
  readonly fitsTo: number
  /** Whether it is the logs that are too many, and not the tipsets to read. */
  readonly isFull: boolean

  constructor(why: string, { from }: BlockRange, stopAt: number, isFull = false) {
    const fitsTo = Math.max(from, stopAt - 1)
    super(CODE.limitExceeded, `${why}. Try with this block range [${quantity(from)}, ${quantity(fitsTo)}]`)
    this.fitsTo = fitsTo
    this.isFull = isFull
  }
}

export function createLogs(context: ChainContext, head: Head, tipsets: TipsetLogReader): Logs {
  const { node } = context
  const { maxLogs, eventSearch, nativeEvents } = context.settings

  /** The node searches its own chain, which a re-org may have made another than ours. */
  const isStillCanonical = async (round: Round) => (await head.refresh()).canonical(round.height, blockHash(round))

  /** Leaves out the heights at which the node's event search, where it can be trusted, finds nothing. */
  async function narrow({ view }: BlockRange, criteria: LogCriteria, unknown: number[], requester: Requester) {
    const depthOf = (height: number) => view.latest.height - height
    const searched = unknown.filter((height) => depthOf(height) >= INDEXING_LAG && depthOf(height) < MAX_SEARCHED_DEPTH)
    if (!eventSearch || searched.length <= MAX_UNSEARCHED || !isSearchable(criteria)) return unknown
    // The node knows native events by their own keys, and not by our topics.
    if (nativeEvents && mayMatchNativeLog(criteria)) return unknown
    const searching = ruledOutByNode(context, criteria, searched, requester)
    const [empty, ours] = await Promise.all([searching, view.at(searched.at(-1) ?? 0)])
    const ruledOut = new Set(empty.length && (await isStillCanonical(ours)) ? empty : [])
    return unknown.filter((height) => !ruledOut.has(height))
  }

  async function heightsToRead(range: BlockRange, criteria: LogCriteria, candidates: LogHeights, requester: Requester) {
    const mayMatch = bloomMatcher(criteria)
    const likely = [...candidates.likely]
    const unknown: number[] = []
    for (const height of candidates.unknown) {
      const round = range.view.peek(height)
      const bloom = round && tipsets.peekBloom(round)
      if (!bloom) unknown.push(height)
      else if (mayMatch(bloom)) likely.push(height)
    }
    return [...likely, ...(await narrow(range, criteria, unknown, requester))].sort((a, b) => a - b)
  }

  /** Refuses at once what the upstream's quota would not let it finish. */
  function requireAffordable(range: BlockRange, cold: number[], requester: Requester) {
    const affordable = node.affordableTipsets(requester)
    const stopAt = cold[affordable]
    const why = `the upstream's quota allows ${affordable} blocks now; block range too large`
    if (stopAt !== undefined) throw new RangeTooLargeError(why, range, stopAt)
  }

  async function inRange(
    range: BlockRange,
    criteria: LogCriteria,
    dialect: Dialect,
    task = BACKGROUND,
    candidates: LogHeights = { likely: [], unknown: span(range.from, range.to) },
  ): Promise<Log[]> {
    const [matches, mayMatch] = [logMatcher(criteria), bloomMatcher(criteria)]
    async function read(height: number) {
      const round = await range.view.at(height)
      const bloom = await tipsets.findBloom(round)
      return bloom && !mayMatch(bloom) ? [] : select(await tipsets.of(round, dialect, requester), matches)
    }
    function isCold(height: number) {
      const round = range.view.peek(height)
      return !round || !tipsets.peekBloom(round)
    }
    // What has no request is read for subscribers, who follow the head.
    const requester = task === BACKGROUND ? TIP : task
    const all = await heightsToRead(range, criteria, candidates, requester)
    requireAffordable(range, all.filter(isCold), requester)

    const found: Log[] = []
    const steps = chunk(all, TIPSETS_AT_ONCE)
    for (const [at, heights] of steps.entries()) {
      await task.reserve(heights.length * TIPSET_BYTES)
      if (heights.some(isCold)) await node.admit(requester, heights.filter(isCold).length)
      const reading = Promise.all(heights.map(read))
      // The next step's headers are small, and finding them now saves it a round trip.
      const nextRounds = Promise.all(steps[at + 1]?.map(range.view.at) ?? []).catch(ignore)
      const logs = (await Promise.all([reading, nextRounds]))[0].flat()
      for (const log of logs) found.push(log)
      // One block cannot be split, so no cap applies within it.
      const overflow = range.from < range.to && found[maxLogs]
      const why = `query returned more than ${maxLogs} results; block range too large`
      if (overflow) throw new RangeTooLargeError(why, range, Number(overflow.blockNumber), true)
      await task.checkpoint(logs.reduce((bytes, { data }) => bytes + LOG_BYTES + data.length, 0))
    }
    return found
  }

  return {
    of: tipsets.of,
    bloomOf: tipsets.bloomOf,
    resolve: tipsets.resolve,
    async inRound(round, criteria, dialect) {
      const [logs, resolved] = await Promise.all([tipsets.of(round, dialect), tipsets.resolve(criteria, round)])
      return select(logs, logMatcher(resolved))
    },
    inRange,
  }
}
