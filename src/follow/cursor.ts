import type { BlockRange } from '../chain/resolver.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import type { TipsetKey } from '../codec/cid.ts'
import { isNullRound, type Round } from '../codec/tipset.ts'

/** The last tipset that a client has been told of. Plain JSON, from which any replica can go on. */
export interface Cursor {
  height: number
  hash: Hex
  /** It names the tipset's receipts, which are needed to take its logs back after a re-org. */
  child: TipsetKey
}

/** Finds an executed tipset, on whichever branch it is. */
export type FindExecuted = (tipset: Omit<Cursor, 'height'>) => Promise<Round>

/** A way to go: towards the height `tip` of a view, by about `maxEpochs` at most in each direction. */
export interface Target {
  view: View
  tip: number
  maxEpochs: number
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

export const isOnChain = async ({ height, hash }: Cursor, view: View): Promise<boolean> =>
  height <= view.latest.height && (await view.at(height)).tipset.hash === hash

/** Null rounds belong to a branch only once a tipset follows them, so a cursor never rests on one. */
async function tipsetFrom(height: number, view: View): Promise<Round> {
  const round = await view.at(height)
  return isNullRound(round) ? view.at(round.child.height) : round
}

/** What lies between a cursor and a view. All that filters and subscriptions know of re-orgs is here. */
export async function changesSince(
  start: Cursor,
  { view, tip, maxEpochs }: Target,
  findExecuted: FindExecuted,
): Promise<ChainChanges> {
  const dropped: Round[] = []
  let fork = start
  const upTo = (cursor: Cursor) => ({ dropped, added: { view, from: fork.height + 1, to: cursor.height }, cursor })

  while (!(await isOnChain(fork, view))) {
    if (dropped.length >= maxEpochs) return upTo(fork)
    const round = await findExecuted(fork)
    dropped.push(round)
    fork = cursorAt(await findExecuted({ hash: round.tipset.parentHash, child: round.tipset.key }))
  }
  const goal = Math.min(tip, fork.height + maxEpochs)
  return upTo(goal > fork.height ? cursorAt(await tipsetFrom(goal, view)) : fork)
}
