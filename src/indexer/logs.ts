import type { IndexChain } from '../chain/index.ts'
import type { BlockRange } from '../chain/resolver.ts'
import { quantity } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { Log, LogCriteria } from '../codec/log.ts'
import { BACKGROUND, type Task } from '../limits/index.ts'
import { CODE, RpcError, span } from '../support/index.ts'
import { logConditions } from './keys.ts'
import { logKindsOf } from './kinds.ts'
import { describeRanges, type HeightRange, heightAfter } from './ranges.ts'
import type { Found, Searcher } from './search.ts'

/** So few tipsets are read sooner than an index that is elsewhere is asked. */
const MAX_UNINDEXED = 8

/** The range has too many epochs that the index does not cover, which says nothing of its logs. */
export class UncoveredRangeError extends RpcError {
  override name = 'UncoveredRangeError'
}

/** Finds logs in a range of any width, by reading only the tipsets that the index cannot rule out. */
export interface LogSearch {
  /** All the logs, or a refusal in the words on which Ponder and graph-node split a range. */
  inRange(range: BlockRange, criteria: LogCriteria, dialect: Dialect, task?: Task): Promise<Log[]>
  /** The last height up to which `inRange` would go. */
  reach(range: BlockRange, criteria: LogCriteria, task?: Task): Promise<number>
}

export function createLogSearch({ settings, logs, storage, scheduler }: IndexChain, searcher: Searcher): LogSearch {
  const { maxLogRange } = settings
  /** The setting is the distance from a range's first block to its last. */
  const maxTipsets = maxLogRange + 1

  async function search({ view, from, to }: BlockRange, criteria: LogCriteria, mayWait: boolean, task: Task) {
    const range: HeightRange = [from, to]
    const conditions = await logConditions(scheduler, criteria)
    const queries = logKindsOf(settings, criteria).map((kind) => ({ kind, conditions }))
    const found: Found =
      to - from < Math.min(MAX_UNINDEXED, maxTipsets)
        ? { hints: [], gaps: [range], partial: [] }
        : await searcher.find({ view, range, queries, maxHints: maxTipsets, maxUncovered: maxTipsets, mayWait, task })
    const [tooMany = to + 1, uncovered = to + 1] = [found.hints[maxTipsets], heightAfter(maxTipsets, found.gaps)]
    return { ...found, reach: Math.min(tooMany, uncovered) - 1, isUncovered: uncovered < tooMany }
  }

  async function explainUncovered({ view }: BlockRange, criteria: LogCriteria, { gaps: [first], failure }: Found) {
    if (failure) throw failure
    const covered = await searcher.covered(view, logKindsOf(settings, criteria))
    const command = `fevm-gateway index --from ${first?.[0]}${settings.nativeEvents ? ' --native-events' : ''}${storage.redis ? '' : ', with Redis'}`
    const has = covered.length ? `the logs of blocks ${describeRanges(covered)}` : 'no logs'
    const isInWindow = (first?.[0] ?? 0) > view.latest.height - settings.indexWindow
    const rest = isInWindow ? 'the rest is not indexed yet' : `the operator can add the rest with: ${command}`
    return `maximum block range: ${maxLogRange} outside the index, which has ${has}; ${rest}`
  }

  function read(range: BlockRange, criteria: LogCriteria, dialect: Dialect, { hints, gaps }: Found, task: Task) {
    return logs.inRange(range, criteria, dialect, task, { likely: hints, unknown: gaps.flatMap((gap) => span(...gap)) })
  }

  return {
    async inRange(range, asked, dialect, task = BACKGROUND) {
      const criteria = await logs.resolve(asked, range.view.latest, task)
      const found = await search(range, criteria, true, task)
      if (found.reach >= range.to) return read(range, criteria, dialect, found, task)
      const why = found.isUncovered
        ? await explainUncovered(range, criteria, found)
        : `over ${maxTipsets} blocks may match`
      const fitting = `[${quantity(range.from)}, ${quantity(found.reach)}]`
      const Refusal = found.isUncovered ? UncoveredRangeError : RpcError
      throw new Refusal(CODE.limitExceeded, `block range too large: ${why}. Try with this block range ${fitting}`)
    },
    async reach(range, asked, task = BACKGROUND) {
      return (await search(range, await logs.resolve(asked, range.view.latest, task), false, task)).reach
    },
  }
}
