import type { FollowChain } from '../chain/index.ts'
import { RangeTooLargeError } from '../chain/logs.ts'
import type { BlockRange } from '../chain/resolver.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import type { TipsetKey } from '../codec/cid.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { Log, LogCriteria } from '../codec/log.ts'
import { isNullRound, type Round, roundOf } from '../codec/tipset.ts'
import type { ChainIndex } from '../indexer/index.ts'
import type { Task } from '../limits/index.ts'
import { span } from '../support/index.ts'

/** The last tipset that a client has been told of. Plain JSON, from which any replica can go on. */
export interface Cursor {
  height: number
  hash: Hex
  /** It names the tipset's receipts, which are needed to take its logs back after a re-org. */
  child: TipsetKey
}

/** Where to go: to the height `tip` of a view. */
export interface Target {
  view: View
  tip: number
  /** The most tipsets to take back in one page. */
  maxDropped: number
  task?: Task
}

interface ChainChanges {
  /** The tipsets that a re-org has taken away, newest first. */
  dropped: Round[]
  /** The epochs that are new, if any. Only the last is sure not to be a null round. */
  added: BlockRange
  cursor: Cursor
}

export const cursorAt = ({ tipset, child }: Round): Cursor => ({
  height: tipset.height,
  hash: tipset.hash,
  child: child.key,
})

/** Null rounds belong to a branch only once a tipset follows them, so a cursor never rests on one. */
async function tipsetNear(goal: number, above: number, view: View): Promise<Round> {
  const { tipset, child } = await view.at(goal)
  return tipset.height > above ? roundOf(tipset, child) : view.at(child.height)
}

/** What lies between a cursor and a view. All that filters and subscriptions know of re-orgs is here. */
async function changesSince(
  start: Cursor,
  { view, tip, maxDropped }: Target,
  rounds: FollowChain['rounds'],
): Promise<ChainChanges> {
  const dropped: Round[] = []
  let fork = start
  const upTo = (cursor: Cursor) => ({ dropped, added: { view, from: fork.height + 1, to: cursor.height }, cursor })

  while (!(await view.canonical(fork.height, fork.hash))) {
    if (dropped.length >= maxDropped) return upTo(fork)
    const round = await rounds.executed(fork.hash, fork.child)
    dropped.push(round)
    fork = cursorAt(await rounds.executed(round.tipset.parentHash, round.tipset.key))
  }
  return upTo(tip > fork.height ? cursorAt(await tipsetNear(tip, fork.height, view)) : fork)
}

/** What a client is to be told, and where it stands after that. */
export interface Page<Item, Position = Cursor> {
  items: Item[]
  position: Position
}

/** The logs that are wanted. Both heights are included. */
export interface LogScope {
  criteria: LogCriteria
  from?: number | undefined
  to?: number | undefined
  blockHash?: Hex | undefined
}

export const isInScope = (height: number, { from = 0, to = height }: LogScope): boolean =>
  from <= height && height <= to

/** Turns the changes since a cursor into blocks and logs. */
export interface ChangeReader {
  /** Ethereum has no notice of a dropped block: the next one's parent tells. */
  blocksSince(start: Cursor, target: Target, dialect: Dialect): Promise<Page<Round> & { dropped: Round[] }>
  /** Dropped logs, then new ones. Where they are too many, the page is cut short and the next goes on from there. */
  logsSince(start: Cursor, target: Target, scope: LogScope, dialect: Dialect): Promise<Page<Log>>
}

export function createChangeReader({ rounds, logs, settings }: FollowChain, index: ChainIndex): ChangeReader {
  async function blocksSince(start: Cursor, target: Target, dialect: Dialect) {
    const { added, dropped, cursor } = await changesSince(start, target, rounds)
    const all = await Promise.all(span(added.from, added.to).map((height) => added.view.at(height)))
    return { items: all.filter((round) => dialect === 'ethereum' || !isNullRound(round)), dropped, position: cursor }
  }

  /** Newest first, so that a client undoes what it did in the opposite order. */
  async function removedLogs({ dropped }: ChainChanges, scope: LogScope, dialect: Dialect): Promise<Log[]> {
    const inScope = dropped.filter(({ height }) => isInScope(height, scope))
    const lists = await Promise.all(inScope.map((round) => logs.inRound(round, scope.criteria, dialect)))
    return lists.flatMap((list) => list.map((log) => ({ ...log, removed: true })).reverse())
  }

  /** One tipset cannot be split, so it is asked for alone, which no limit refuses. */
  async function addedLogs({ added }: ChainChanges, scope: LogScope, dialect: Dialect, task?: Task) {
    const [first, to] = [Math.max(added.from, scope.from ?? 0), Math.min(added.to, scope.to ?? added.to)]
    if (first > to) return []
    const round = await added.view.at(first)
    const from = isNullRound(round) ? round.child.height : first
    return from > to ? [] : index.findLogs({ view: added.view, from, to }, scope.criteria, dialect, task)
  }

  async function logsSince(start: Cursor, target: Target, scope: LogScope, dialect: Dialect): Promise<Page<Log>> {
    const changes = await changesSince(start, target, rounds)
    const removed = await removedLogs(changes, scope, dialect)

    /** An empty page would say that the client is up to date. */
    async function firstWithLogs(shorter: Partial<Target>) {
      const page = await logsSince(start, { ...target, ...shorter }, scope, dialect)
      return page.items.length ? page : logsSince(page.position, target, scope, dialect)
    }

    if (removed.length > settings.maxLogs && changes.dropped.length > 1)
      return firstWithLogs({ maxDropped: changes.dropped.length >> 1 })
    try {
      const all = removed.concat(await addedLogs(changes, scope, dialect, target.task))
      const items = scope.blockHash ? all.filter(({ blockHash }) => blockHash === scope.blockHash) : all
      return { items, position: changes.cursor }
    } catch (error) {
      if (!(error instanceof RangeTooLargeError)) throw error
      if (error.isFull) return firstWithLogs({ tip: error.fitsTo })
      // This page may be empty, since to read on until there is a log would have no bound.
      return logsSince(start, { ...target, tip: error.fitsTo }, scope, dialect)
    }
  }

  return { blocksSince, logsSince }
}
