import type { Hex } from './bytes.ts'
import type { Cid, TipsetKey } from './cid.ts'

/** What the gateway needs of a tipset's headers. Plain JSON, so that it can be stored. */
export interface Tipset {
  key: TipsetKey
  hash: Hex
  height: number
  timestamp: number
  parentKey: TipsetKey
  parentHash: Hex
  /** The base fee that this tipset's own messages pay. */
  baseFee: Hex
  /** The miner of each block, in the order of `key`. */
  miners: readonly string[]
  parentStateRoot: Cid
  parentReceiptsRoot: Cid
  /** Present on a child that does not exist, and only stands for a state. See `project`. */
  projection?: Projection
}

/** The state after the messages of the child of `before`, or after the first `count` of them. */
export interface Projection {
  before: Round
  count?: number | undefined
}

/** An executed epoch. At a null round, `tipset` is the last one before it. */
export interface Round {
  height: number
  tipset: Tipset
  /** The next tipset, which names the receipts and the resulting state. */
  child: Tipset
}

export const isNullRound = ({ height, tipset }: Round): boolean => height !== tipset.height

export const roundOf = (tipset: Tipset, child: Tipset): Round => ({ height: tipset.height, tipset, child })

/** The round of a tipset that is not executed, or not wholly. Its child's roots only name that state in caches. */
export function project(before: Round, count?: number): Round {
  const { child: tipset } = before
  const id = `projected:${tipset.hash}:${count ?? ''}`
  return roundOf(tipset, { ...tipset, parentStateRoot: id, parentReceiptsRoot: id, projection: { before, count } })
}

/** The root of a tipset's receipts when it has none. */
export const NO_RECEIPTS: Cid = 'bafy2bzacedswlcz5ddgqnyo3sak3jmhmkxashisnlpq6ujgyhe4mlobzpnhs6'

export const hasMessages = (round: Round): boolean =>
  round.height > 0 && !isNullRound(round) && round.child.parentReceiptsRoot !== NO_RECEIPTS

/** Any block of a tipset names the same parent messages and receipts. */
export const firstBlock = ({ key }: Tipset): Cid => key[0] as Cid

/** More null rounds in a row than this are rarer than a node that has fallen behind. */
const SYNCED_WITHIN_EPOCHS = 10

/** How many epochs a head is behind the clock, or 0 while it counts as synced. */
export function epochsBehind({ timestamp }: Tipset, blockDelay: number, nowMs: number): number {
  const behind = Math.floor((nowMs / 1000 - timestamp) / blockDelay)
  return behind > SYNCED_WITHIN_EPOCHS ? behind : 0
}
