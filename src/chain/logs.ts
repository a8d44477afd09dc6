import { type Prefix, toFilecoinAddress } from '../codec/address.ts'
import { fromHex, quantity, toBase64 } from '../codec/bytes.ts'
import { CODEC } from '../codec/cbor.ts'
import { blockHash, type Dialect } from '../codec/dialect.ts'
import { bloomMatcher, type Log, type LogCriteria, logMatcher, TOPIC_KEYS } from '../codec/log.ts'
import { mayMatchNativeLog } from '../codec/native-log.ts'
import type { Round } from '../codec/tipset.ts'
import { type NativeArgs, NodeError } from '../filecoin/index.ts'
import { BACKGROUND } from '../limits/index.ts'
import { CODE, chunks, groupBy, RpcError, span } from '../support/index.ts'
import type { ChainContext } from './context.ts'
import type { Head } from './head.ts'
import type { BlockRange } from './resolver.ts'
import type { createTipsetLogs, TipsetLogs } from './tipset-logs.ts'

/** Lotus before 1.31.1 stops at this many events without saying so. */
const SILENT_CUT = 10_000
/** No log has a topic of one byte. */
const MATCHES_NOTHING = { t1: [{ codec: CODEC.raw, value: 'AA==' }] }

/** The search leaves out a log with neither topics nor data, which only a filter without topics can match. */
const isSearchable = ({ addresses, topics }: LogCriteria): boolean =>
  topics.some((choices) => choices.length) || (topics.length > 0 && addresses.length > 0)

const lowest = (heights: readonly number[]) => heights.reduce((a, b) => Math.min(a, b))

function absentOnNodeError(error: unknown): undefined {
  if (!(error instanceof NodeError)) throw error
}

type EventFilter = Pick<NativeArgs<'GetActorEventsRaw'>[0], 'addresses' | 'fields'>

const ANY_EVENT: EventFilter = { addresses: [], fields: {} }
/** How far on either side of a range's start to look for a sign that the index has events there. */
const PROBE_DISTANCES = [2, 16, 128, 1024]

/** Lotus finds nothing for a list that holds both ids and f410 addresses, so each kind is searched apart. */
function toFilters({ addresses, topics }: LogCriteria, prefix: Prefix): EventFilter[] {
  const fields = Object.fromEntries(
    topics.flatMap((choices, position) =>
      choices.length
        ? [[TOPIC_KEYS[position], choices.map((topic) => ({ codec: CODEC.raw, value: toBase64(fromHex(topic)) }))]]
        : [],
    ),
  )
  const spelled = addresses.map((address) => toFilecoinAddress(address, prefix))
  const lists = spelled.length ? [...groupBy(spelled, (address) => address[1]).values()] : [[]]
  return lists.map((list) => ({ addresses: list, fields }))
}

/** Tells at which heights of a range the node's event index rules a match out. Undefined if it cannot say. */
async function searchEvents({ node, network }: ChainContext, criteria: LogCriteria, first: number, last: number) {
  const search = async (filter: EventFilter, fromHeight = first, toHeight = last) =>
    (await node.call('GetActorEventsRaw', { fromHeight, toHeight, ...filter })).map(({ height }) => height)

  async function earliestEventNearby() {
    for (const distance of PROBE_DISTANCES) {
      const heights = await search(ANY_EVENT, Math.max(0, first - distance), Math.min(last, first + distance))
      if (heights.length) return lowest(heights)
    }
    return undefined
  }

  const searching = Promise.all(toFilters(criteria, (await network()).prefix).map((filter) => search(filter)))
  const [matches, isCovered, earliest = Number.POSITIVE_INFINITY] = await Promise.all([
    searching.catch(absentOnNodeError),
    // Lotus checks that its index covers a range only when it finds nothing there.
    search({ addresses: [], fields: MATCHES_NOTHING }).catch(absentOnNodeError),
    earliestEventNearby().catch(absentOnNodeError),
  ])
  if (!matches || !isCovered || matches.some(({ length }) => length >= SILENT_CUT)) return undefined
  const found = new Set(matches.flat())
  // Older nodes count a snapshot's tipsets as covered, without their events. Those all lie before the first event held.
  const trustedFrom = lowest([earliest, ...found])
  return (height: number) => height >= trustedFrom && height <= last && !found.has(height)
}

/** Up to this many unknown tipsets are simply read, which needs no trust in the node's index. */
const MAX_UNSEARCHED = 100
/** The node indexes events a little after it executes them, so the newest tipsets are always read. */
const INDEXING_LAG = 3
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
export interface Candidates {
  likely: readonly number[]
  unknown: readonly number[]
}

export type Logs = ReturnType<typeof createLogs>

export function createLogs(context: ChainContext, head: Head, tipsets: ReturnType<typeof createTipsetLogs>) {
  const { maxLogs, eventSearch, nativeEvents } = context.settings

  /** The node searches its own chain, which a re-org may have made another than ours. */
  const isStillCanonical = async (round: Round) => (await head.refresh()).canonical(round.height, blockHash(round))

  /** Leaves out the heights at which the node's event search, where it can be trusted, finds nothing. */
  async function narrow({ view }: BlockRange, criteria: LogCriteria, unknown: number[]): Promise<number[]> {
    const [first = 0] = unknown
    const last = Math.min(unknown.at(-1) ?? 0, view.latest.height - INDEXING_LAG)
    if (!eventSearch || unknown.length <= MAX_UNSEARCHED || !isSearchable(criteria)) return unknown
    // The node knows native events by their own keys, and not by our topics.
    if (nativeEvents && mayMatchNativeLog(criteria)) return unknown
    const [isRuledOut, ours] = await Promise.all([searchEvents(context, criteria, first, last), view.at(last)])
    if (!isRuledOut || !(await isStillCanonical(ours))) return unknown
    return unknown.filter((height) => !isRuledOut(height))
  }

  async function heightsToRead(range: BlockRange, criteria: LogCriteria, candidates: Candidates) {
    const mayMatch = bloomMatcher(criteria)
    const likely = [...candidates.likely]
    const unknown: number[] = []
    for (const height of candidates.unknown) {
      const round = range.view.peek(height)
      const bloom = round && tipsets.peekBloom(round)
      if (!bloom) unknown.push(height)
      else if (mayMatch(bloom)) likely.push(height)
    }
    return [...likely, ...(await narrow(range, criteria, unknown))].sort((a, b) => a - b)
  }

  /** The words are those on which Ponder and graph-node split a range. */
  function tooMany({ from }: BlockRange, overflowAt: number) {
    const fitting = `[${quantity(from)}, ${quantity(Math.max(from, overflowAt - 1))}]`
    const message = `query returned more than ${maxLogs} results; block range too large. Try with this block range ${fitting}`
    return new RpcError(CODE.limitExceeded, message)
  }

  async function inRange(
    range: BlockRange,
    criteria: LogCriteria,
    dialect: Dialect,
    task = BACKGROUND,
    candidates: Candidates = { likely: [], unknown: span(range.from, range.to) },
  ): Promise<Log[]> {
    const [matches, mayMatch] = [logMatcher(criteria), bloomMatcher(criteria)]
    async function read(height: number) {
      const round = await range.view.at(height)
      const bloom = await tipsets.findBloom(round)
      return bloom && !mayMatch(bloom) ? [] : select(await tipsets.of(round, dialect), matches)
    }
    const found: Log[] = []
    for (const heights of chunks(await heightsToRead(range, criteria, candidates), TIPSETS_AT_ONCE)) {
      await task.reserve(heights.length * TIPSET_BYTES)
      const logs = (await Promise.all(heights.map(read))).flat()
      for (const log of logs) found.push(log)
      // One block cannot be split, so no cap applies within it.
      const overflow = range.from < range.to && found[maxLogs]
      if (overflow) throw tooMany(range, Number(overflow.blockNumber))
      await task.checkpoint(logs.reduce((bytes, { data }) => bytes + LOG_BYTES + data.length, 0))
    }
    return found
  }

  return {
    of: tipsets.of,
    bloomOf: tipsets.bloomOf,
    inRound: async (round: Round, criteria: LogCriteria, dialect: Dialect): Promise<Log[]> =>
      select(await tipsets.of(round, dialect), logMatcher(criteria)),
    inRange,
  }
}
