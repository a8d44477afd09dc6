import { uniq } from 'es-toolkit'
import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import { BACKGROUND, type Task } from '../limits/index.ts'
import { firstEpochOf, type Kind } from './kinds.ts'
import { common, type HeightRange, includes, sizeOf, union, without } from './ranges.ts'
import { SEGMENT } from './redis/buckets.ts'
import type { History } from './redis/index.ts'
import { type Candidates, finalHeight, type Query } from './store.ts'
import type { IndexWindow } from './window.ts'

export interface Search {
  view: View
  range: HeightRange
  /**
   * An epoch may match if it may match any of these, and is covered if it is for all. A `fallback` is a kind with fewer
   * keys, for the history that the query's own does not cover.
   */
  queries: readonly (Query & { fallback?: Kind })[]
  /** The search ends once it has more hints than this, or more uncovered epochs. */
  maxTipsets: number
  isBackwards?: boolean
  task?: Task
}

/** What the index says from one end of a range, up to the other or to some way past a limit. */
export interface Found {
  /** In the order of the search, as are the gaps. */
  hints: number[]
  gaps: HeightRange[]
  /** What only the fallback covers. */
  partial: HeightRange[]
  /** Why history could not be read, so that it counts among the gaps. */
  failure?: unknown
}

const NOTHING: Candidates = { covered: [], heights: [] }
/** The most that one command of Redis is asked for. */
const MAX_SEGMENTS = 64
const MAX_LINES = 1024

/** A range in parts of ever more segments, so that a common key is read only as far as it is needed. */
function* stretchesOf({ range: [from, to], queries, isBackwards }: Search): Generator<HeightRange> {
  const keys = Math.max(1, ...queries.flatMap(({ conditions }) => conditions.map(({ length }) => length)))
  const most = Math.min(MAX_SEGMENTS, Math.ceil(MAX_LINES / keys))
  for (let segments = 1; from <= to; segments = Math.min(most, 4 * segments)) {
    const stretch: HeightRange = isBackwards
      ? [Math.max(from, (Math.floor(to / SEGMENT) + 1 - segments) * SEGMENT), to]
      : [from, Math.min(to, (Math.floor(from / SEGMENT) + segments) * SEGMENT - 1)]
    yield stretch
    if (isBackwards) to = stretch[0] - 1
    else from = stretch[1] + 1
  }
}

/** Searches the window and history as one index. */
export interface Searcher {
  /** It waits a while for the window to fill, if that would bring the search within its limit. */
  find(search: Search): Promise<Found>
  /** The epochs that are covered for all of some kinds. Of history it reads one slice, where a search reads its own. */
  covered(view: View, kinds: readonly Kind[], mayWait?: boolean): Promise<HeightRange[]>
}

export function createSearcher({ settings, network }: IndexChain, window: IndexWindow, history?: History): Searcher {
  const { indexWindow } = settings

  async function scan(search: Search, fill: 'none' | 'all'): Promise<Found> {
    const { view, range, queries, maxTipsets, isBackwards, task = BACKGROUND } = search
    const found: Found = { hints: [], gaps: [], partial: [] }

    async function inHistory(query: Query, gaps: HeightRange[]): Promise<Candidates> {
      const final = common(gaps, [[0, finalHeight(view)]])
      const [first, last] = [final[0], final.at(-1)]
      if (!history || !first || !last || found.failure) return NOTHING
      try {
        return await history.search(query, [first[0], last[1]], view, sizeOf([range]) > maxTipsets)
      } catch (error) {
        found.failure = error
        return NOTHING
      }
    }

    /** Each source answers for the epochs that those before it have left uncovered. */
    async function inStretch(stretch: HeightRange, { fallback, ...query }: Search['queries'][number], own = NOTHING) {
      let gaps = without([stretch], [[0, firstEpochOf(query.kind, await network()) - 1]])
      let hints: number[] = []
      function take({ covered, heights }: Candidates) {
        const gained = common(covered, gaps)
        hints = hints.concat(heights.filter((height) => includes(gained, height)))
        gaps = without(gaps, gained)
        return gained
      }
      take(own)
      take(await inHistory(query, gaps))
      if (fallback) found.partial.push(...take(await inHistory({ ...query, kind: fallback }, gaps)))
      return { hints, gaps }
    }

    const meetsWindow = range[1] > view.latest.height - indexWindow
    const windowed = meetsWindow
      ? await Promise.all(queries.map((query) => window.search({ query, range, fill }, view)))
      : []
    for (const stretch of stretchesOf(search)) {
      const all = await Promise.all(queries.map((query, at) => inStretch(stretch, query, windowed[at])))
      found.gaps = union([...found.gaps, ...all.flatMap(({ gaps }) => gaps)])
      const hints = uniq(all.flatMap((own) => own.hints)).filter((height) => !includes(found.gaps, height))
      found.hints = found.hints.concat(hints.sort((a, b) => (isBackwards ? b - a : a - b)))
      if (found.hints.length > maxTipsets || sizeOf(found.gaps) > maxTipsets) break
      await task.checkpoint()
    }
    if (isBackwards) found.gaps.reverse()
    return found
  }

  async function find(search: Search): Promise<Found> {
    const found = await scan(search, 'none')
    const { view, maxTipsets, isBackwards } = search
    const uncovered = sizeOf(found.gaps)
    const older = sizeOf(common(found.gaps, [[0, view.latest.height - indexWindow]]))
    const wouldHelp = uncovered > maxTipsets && older < uncovered && (isBackwards || older <= maxTipsets)
    return wouldHelp ? scan(search, 'all') : found
  }

  async function covered(view: View, kinds: readonly Kind[], mayWait = false): Promise<HeightRange[]> {
    const range: HeightRange = [0, view.latest.height]
    const queries = kinds.map((kind) => ({ kind, conditions: [[]] }))
    const { gaps, failure } = await scan({ view, range, queries, maxTipsets: Infinity }, mayWait ? 'all' : 'none')
    if (failure) throw failure
    return without([range], gaps)
  }

  return { find, covered }
}
