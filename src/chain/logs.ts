import { quantity } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import { bloomMatcher, type Log, type LogCriteria, logMatcher } from '../codec/log.ts'
import type { Round } from '../codec/tipset.ts'
import { chunks, span } from '../support/collections.ts'
import { CODE, RpcError } from '../support/errors.ts'
import type { Actors } from './actors.ts'
import type { ChainContext } from './base.ts'
import type { Head } from './head.ts'
import { isSearchable, searchEvents } from './logs/event-search.ts'
import type { BlockRange } from './resolver.ts'
import { createTipsetLogs, type TipsetLogs } from './tipset-logs.ts'
import type { Translations } from './translations.ts'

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

export function createLogs(context: ChainContext, head: Head, actors: Actors, translations: Translations) {
  const { maxLogs, eventSearch } = context.settings
  const tipsets = createTipsetLogs(context, actors, translations)

  /** The node searches its own chain, which a re-org may have made another than ours. */
  async function isStillCanonical({ height, tipset }: Round) {
    const view = await head.refresh()
    return height <= view.latest.height && (await view.at(height)).tipset.hash === tipset.hash
  }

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
