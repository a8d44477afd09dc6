import type { FollowChain } from '../chain/index.ts'
import type { BlockRange } from '../chain/resolver.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import type { TipsetKey } from '../codec/cid.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { Log, LogCriteria } from '../codec/log.ts'
import { isNullRound, type Round } from '../codec/tipset.ts'
import type { ChainIndex } from '../indexer/index.ts'
import { UncoveredRangeError } from '../indexer/logs.ts'
import type { Task } from '../limits/index.ts'
import { BudgetError, CODE, RpcError, span } from '../support/index.ts'

/** The last tipset that a client has been told of. Plain JSON, from which any replica can go on. */
export interface Cursor {
  height: number
  hash: Hex
  /** It names the tipset's receipts, which are needed to take its logs back after a re-org. */
  child: TipsetKey
}

/** A way to go: towards the height `tip` of a view, by about `maxEpochs` at most in each direction. */
export interface Target {
  view: View
  tip: number
  maxEpochs: number
  task?: Task
}

export interface ChainChanges {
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
async function tipsetFrom(height: number, view: View): Promise<Round> {
  const round = await view.at(height)
  return isNullRound(round) ? view.at(round.child.height) : round
}

/** What lies between a cursor and a view. All that filters and subscriptions know of re-orgs is here. */
async function changesSince(
  start: Cursor,
  { view, tip, maxEpochs }: Target,
  rounds: FollowChain['rounds'],
): Promise<ChainChanges> {
  const dropped: Round[] = []
  let fork = start
  const upTo = (cursor: Cursor) => ({ dropped, added: { view, from: fork.height + 1, to: cursor.height }, cursor })

  while (!(await view.canonical(fork.height, fork.hash))) {
    if (dropped.length >= maxEpochs) return upTo(fork)
    const round = await rounds.executed(fork.hash, fork.child)
    dropped.push(round)
    fork = cursorAt(await rounds.executed(round.tipset.parentHash, round.tipset.key))
  }
  const goal = Math.min(tip, fork.height + maxEpochs)
  return upTo(goal > fork.height ? cursorAt(await tipsetFrom(goal, view)) : fork)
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

export type ChangeReader = ReturnType<typeof createChangeReader>

/** Turns the changes since a cursor into blocks and logs. */
export function createChangeReader({ rounds, logs, settings }: FollowChain, index: ChainIndex) {
  /** Ethereum has no notice of a dropped block: the next one's parent tells. */
  async function blocksSince(
    start: Cursor,
    target: Target,
    dialect: Dialect,
  ): Promise<Page<Round> & Pick<ChainChanges, 'dropped'>> {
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

  /** The reason instead, if they do not fit one answer. One tipset cannot be split, so it has no such limit. */
  async function changedLogs(changes: ChainChanges, scope: LogScope, dialect: Dialect, { maxEpochs, task }: Target) {
    const isOneTipset = maxEpochs === 1
    const { added } = changes
    const from = Math.max(isOneTipset ? added.to : 0, added.from, scope.from ?? 0)
    const to = Math.min(added.to, scope.to ?? added.to)
    const removed = await removedLogs(changes, scope, dialect)
    if (removed.length > settings.maxLogs && !isOneTipset) return 'too many'
    try {
      return from > to
        ? removed
        : removed.concat(await index.logs.inRange({ ...added, from, to }, scope.criteria, dialect, task))
    } catch (error) {
      if (error instanceof BudgetError) throw error
      if (error instanceof UncoveredRangeError) return 'too wide'
      if (error instanceof RpcError && error.code === CODE.limitExceeded && !isOneTipset) return 'too many'
      throw error
    }
  }

  /** Dropped logs, then new ones. Where they are too many, the page is cut short and the next goes on from there. */
  async function logsSince(start: Cursor, target: Target, scope: LogScope, dialect: Dialect): Promise<Page<Log>> {
    const changes = await changesSince(start, target, rounds)
    const found = await changedLogs(changes, scope, dialect, target)
    if (Array.isArray(found)) {
      const items = scope.blockHash ? found.filter(({ blockHash }) => blockHash === scope.blockHash) : found
      return { items, position: changes.cursor }
    }
    const epochs = Math.max(changes.dropped.length, changes.added.to - changes.added.from + 1)
    const maxEpochs = Math.ceil(Math.min(target.maxEpochs, epochs) / 2)
    const page = await logsSince(start, { ...target, maxEpochs }, scope, dialect)
    // An empty page would say that the client is up to date. But to go on where the index ends would have no bound.
    return page.items.length || found === 'too wide' ? page : logsSince(page.position, target, scope, dialect)
  }

  return { blocksSince, logsSince }
}
