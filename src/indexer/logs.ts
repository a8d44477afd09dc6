import type { IndexChain } from '../chain/index.ts'
import { RangeTooLargeError } from '../chain/logs.ts'
import type { BlockRange } from '../chain/resolver.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { Log, LogCriteria } from '../codec/log.ts'
import { BACKGROUND, type Task } from '../limits/index.ts'
import { span } from '../support/index.ts'
import { logConditions } from './keys.ts'
import { logKindsOf } from './kinds.ts'
import { describeRanges, heightAfter } from './ranges.ts'
import type { Found, Searcher } from './search.ts'

/** So few tipsets are read sooner than an index that is elsewhere is asked. */
const MAX_UNINDEXED = 8

/** All the logs of a range of any width, or a `RangeTooLargeError`. It reads the tipsets that the index cannot rule out. */
export type FindLogs = (range: BlockRange, criteria: LogCriteria, dialect: Dialect, task?: Task) => Promise<Log[]>

export function createLogSearch({ settings, logs, storage, scheduler }: IndexChain, searcher: Searcher): FindLogs {
  const { maxLogRange } = settings
  /** The setting is the distance from a range's first block to its last. */
  const maxTipsets = maxLogRange + 1

  async function explainUncovered({ view }: BlockRange, criteria: LogCriteria, { gaps: [first], failure }: Found) {
    if (failure) throw failure
    const covered = await searcher.covered(view, logKindsOf(settings, criteria))
    const command = `fevm-gateway index --from ${first?.[0]}${settings.nativeEvents ? ' --native-events' : ''}${storage.redis ? '' : ', with Redis'}`
    const has = covered.length ? `the logs of blocks ${describeRanges(covered)}` : 'no logs'
    const isInWindow = (first?.[0] ?? 0) > view.latest.height - settings.indexWindow
    const rest = isInWindow ? 'the rest is not indexed yet' : `the operator can add the rest with: ${command}`
    return `maximum block range: ${maxLogRange} outside the index, which has ${has}; ${rest}`
  }

  return async (range, asked, dialect, task = BACKGROUND) => {
    const { view, from, to } = range
    const criteria = await logs.resolve(asked, view.latest, task)
    if (to - from < Math.min(MAX_UNINDEXED, maxTipsets)) return logs.inRange(range, criteria, dialect, task)

    const conditions = await logConditions(scheduler, criteria)
    const queries = logKindsOf(settings, criteria).map((kind) => ({ kind, conditions }))
    const found = await searcher.find({ view, range: [from, to], queries, maxTipsets, task })
    const tooManyAt = found.hints[maxTipsets] ?? Infinity
    const stopAt = Math.min(tooManyAt, heightAfter(maxTipsets, found.gaps) ?? tooManyAt)
    if (stopAt <= to) {
      const why = stopAt < tooManyAt ? explainUncovered(range, criteria, found) : `over ${maxTipsets} blocks may match`
      throw new RangeTooLargeError(`block range too large: ${await why}`, range, stopAt)
    }
    const unknown = found.gaps.flatMap((gap) => span(...gap))
    return logs.inRange(range, criteria, dialect, task, { likely: found.hints, unknown })
  }
}
