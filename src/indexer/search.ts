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
  /** An epoch may match if it may match any of these, and is covered if it is for all. */
  queries: readonly Query[]
  /** The search ends once it has more hints than this, or more uncovered epochs than `maxUncovered`. */
  maxHints: number
  maxUncovered: number
  isBackwards?: boolean
  /** A kind with fewer keys, for the history that a query's own does not cover. */
  fallback?: Kind
  /** Whether to wait a while for the window to fill, if that would help. */
  mayWait?: boolean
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

function within(ranges: readonly HeightRange[], { covered, heights }: Candidates): Candidates {
  const kept = common(covered, ranges)
  return { covered: kept, heights: heights.filter((height) => includes(kept, height)) }
}

const joined = (a: Candidates, b: Candidates): Candidates => ({
  covered: union([...a.covered, ...b.covered]),
  heights: a.heights.concat(b.heights),
})

/** Searches the window and history as one index. */
export interface Searcher {
  find(search: Search): Promise<Found>
  /** The epochs that are covered for all of some kinds. Of history it reads one slice, where a search reads its own. */
  covered(view: View, kinds: readonly Kind[], mayWait?: boolean): Promise<HeightRange[]>
}

export function createSearcher({ settings, network }: IndexChain, window: IndexWindow, history?: History): Searcher {
  const { indexWindow } = settings

  async function withoutHistory({ view, range }: Search, query: Query, isThorough: boolean): Promise<Candidates> {
    const keyless = { covered: union([[0, firstEpochOf(query.kind, await network()) - 1]]), heights: [] }
    if (range[1] <= view.latest.height - indexWindow) return keyless
    return joined(keyless, await window.search({ query, range, fill: isThorough ? 'all' : 'none' }, view))
  }

  async function scan(search: Search, isThorough: boolean): Promise<Found> {
    const { view, range, queries, maxHints, maxUncovered, isBackwards, fallback, task = BACKGROUND } = search
    const found: Found = { hints: [], gaps: [], partial: [] }

    /** What history says of the part of a stretch that is not known yet. */
    async function inHistory(query: Query, stretch: HeightRange, known: Candidates): Promise<Candidates> {
      const rest = without([[stretch[0], Math.min(stretch[1], finalHeight(view))]], known.covered)
      const [first, last] = [rest[0], rest.at(-1)]
      if (!history || !first || !last || found.failure) return NOTHING
      try {
        return within(rest, await history.search(query, [first[0], last[1]], view, sizeOf([range]) > maxUncovered))
      } catch (error) {
        found.failure = error
        return NOTHING
      }
    }

    async function inStretch(query: Query, stretch: HeightRange, known: Candidates) {
      const own = joined(known, await inHistory(query, stretch, known))
      const lesser = fallback ? await inHistory({ ...query, kind: fallback }, stretch, own) : NOTHING
      found.partial.push(...lesser.covered)
      return joined(own, lesser)
    }

    const known = await Promise.all(queries.map((query) => withoutHistory(search, query, isThorough)))
    for (const stretch of stretchesOf(search)) {
      const all = await Promise.all(
        queries.map((query, at) => inStretch(query, stretch, within([stretch], known[at] as Candidates))),
      )
      found.gaps = union([...found.gaps, ...all.flatMap(({ covered }) => without([stretch], covered))])
      const hints = [...new Set(all.flatMap(({ heights }) => heights))].filter((at) => !includes(found.gaps, at))
      found.hints = found.hints.concat(hints.sort((a, b) => (isBackwards ? b - a : a - b)))
      if (found.hints.length > maxHints || sizeOf(found.gaps) > maxUncovered) break
      await task.checkpoint()
    }
    if (isBackwards) found.gaps.reverse()
    return found
  }

  async function find(search: Search): Promise<Found> {
    const found = await scan(search, false)
    const { view, maxUncovered, isBackwards, mayWait } = search
    const uncovered = sizeOf(found.gaps)
    const older = sizeOf(common(found.gaps, [[0, view.latest.height - indexWindow]]))
    const wouldHelp = uncovered > maxUncovered && older < uncovered && (isBackwards || older <= maxUncovered)
    return mayWait && wouldHelp ? scan(search, true) : found
  }

  async function covered(view: View, kinds: readonly Kind[], mayWait = false): Promise<HeightRange[]> {
    const range: HeightRange = [0, view.latest.height]
    const queries = kinds.map((kind) => ({ kind, conditions: [[]] }))
    const { gaps, failure } = await scan({ view, range, queries, maxHints: 0, maxUncovered: sizeOf([range]) }, mayWait)
    if (failure) throw failure
    return without([range], gaps)
  }

  return { find, covered }
}
