import { toFilecoinAddress } from '../codec/address.ts'
import { fromHex, quantity, toBase64 } from '../codec/bytes.ts'
import { CODEC } from '../codec/cbor.ts'
import { blockHash, type Dialect } from '../codec/dialect.ts'
import { bloomMatcher, type Log, type LogCriteria, logMatcher, TOPIC_KEYS } from '../codec/log.ts'
import type { Round } from '../codec/tipset.ts'
import { NodeError } from '../filecoin/errors.ts'
import { CODE, chunks, RpcError, span } from '../support/index.ts'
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

/** The heights in a range at which the node's event index has a match; undefined if it cannot vouch for the range. */
export async function searchEvents(
  { node, network }: ChainContext,
  criteria: LogCriteria,
  fromHeight: number,
  toHeight: number,
): Promise<Set<number> | undefined> {
  const { prefix } = await network()
  const addresses = criteria.addresses.map((address) => toFilecoinAddress(address, prefix))
  const fields = Object.fromEntries(
    criteria.topics.flatMap((choices, position) =>
      choices.length
        ? [[TOPIC_KEYS[position], choices.map((topic) => ({ codec: CODEC.raw, value: toBase64(fromHex(topic)) }))]]
        : [],
    ),
  )
  try {
    const [events] = await Promise.all([
      node.call('GetActorEventsRaw', { fromHeight, toHeight, addresses, fields }),
      // Lotus checks that its index covers a range only when it finds nothing there.
      node.call('GetActorEventsRaw', { fromHeight, toHeight, addresses: [], fields: MATCHES_NOTHING }),
    ])
    return events.length < SILENT_CUT ? new Set(events.map(({ height }) => height)) : undefined
  } catch (error) {
    if (error instanceof NodeError) return undefined
    throw error
  }
}

/** Up to this many unknown tipsets are simply read, which needs no trust in the node's index. */
const MAX_UNSEARCHED = 100
/** The node indexes events a little after it executes them, so the newest tipsets are always read. */
const INDEXING_LAG = 3
const TIPSETS_AT_ONCE = 32

function select({ byTransaction }: TipsetLogs, matches: (log: Log) => boolean): Log[] {
  const selected = []
  for (const { logs } of byTransaction) for (const log of logs) if (matches(log)) selected.push(log)
  return selected
}

export type Logs = ReturnType<typeof createLogs>

export function createLogs(context: ChainContext, head: Head, tipsets: ReturnType<typeof createTipsetLogs>) {
  const { maxLogs, eventSearch } = context.settings

  /** The node searches its own chain, which a re-org may have made another than ours. */
  const isStillCanonical = async (round: Round) => (await head.refresh()).canonical(round.height, blockHash(round))

  /** Leaves out the heights at which the node's event search, where it can be trusted, finds nothing. */
  async function narrow({ view }: BlockRange, criteria: LogCriteria, unknown: number[]): Promise<number[]> {
    const [first = 0] = unknown
    const last = Math.min(unknown.at(-1) ?? 0, view.latest.height - INDEXING_LAG)
    if (!eventSearch || unknown.length <= MAX_UNSEARCHED || !isSearchable(criteria)) return unknown
    const [found, ours] = await Promise.all([searchEvents(context, criteria, first, last), view.at(last)])
    if (!found || !(await isStillCanonical(ours))) return unknown
    return unknown.filter((height) => height > last || found.has(height))
  }

  async function candidateHeights(range: BlockRange, criteria: LogCriteria, mayMatch: ReturnType<typeof bloomMatcher>) {
    const likely: number[] = []
    const unknown: number[] = []
    for (const height of span(range.from, range.to)) {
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

  async function inRange(range: BlockRange, criteria: LogCriteria, dialect: Dialect): Promise<Log[]> {
    const [matches, mayMatch] = [logMatcher(criteria), bloomMatcher(criteria)]
    async function read(height: number) {
      const round = await range.view.at(height)
      return mayMatch(await tipsets.bloomOf(round)) ? select(await tipsets.of(round, dialect), matches) : []
    }
    const found: Log[] = []
    for (const heights of chunks(await candidateHeights(range, criteria, mayMatch), TIPSETS_AT_ONCE)) {
      for (const log of (await Promise.all(heights.map(read))).flat()) found.push(log)
      // One block cannot be split, so no cap applies within it.
      const overflow = range.from < range.to && found[maxLogs]
      if (overflow) throw tooMany(range, Number(overflow.blockNumber))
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
