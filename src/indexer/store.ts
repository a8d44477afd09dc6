import { FINALITY, type View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Kind } from './kinds.ts'
import type { HeightRange } from './ranges.ts'

/** A transaction's hash, or the start of the hash of whatever else is looked for. */
export type Key = Hex

export interface Epoch<Keys = readonly Key[]> {
  height: number
  /** The hash of its block. A null round has one too. */
  hash: Hex
  /** The hash of the last tipset below it. */
  parent: Hex
  /** All that it has of each kind. A kind that was not read is absent. */
  keys: Partial<Record<Kind, Keys>>
}

/** Asks for the epochs that hold, for every condition, one of its keys. */
export interface Query {
  kind: Kind
  conditions: readonly (readonly Key[])[]
}

export interface Candidates {
  /** The epochs that may match, in no order. Those of a hash may be outside the range, or on another branch. */
  heights: number[]
  /** The epochs of which every key is known. One that is not among the heights does not match. */
  covered: HeightRange[]
}

/** The chain as the asker sees it. */
export type Branch = Pick<View, 'head' | 'latest' | 'canonical'>

/** No re-org reaches this height. */
export const finalHeight = ({ head }: Branch): number => head.height - FINALITY

/** Keeps the keys of epochs. It covers an epoch only for an asker whose branch has the block that was put. */
export interface IndexStore {
  /** The epochs are of that branch. To put one twice does no harm. */
  put(epochs: readonly Epoch[], branch: Branch): Promise<void>
  /** Makes a height a candidate for some hashes, for as long as there is room. It covers nothing. */
  note(height: number, hashes: readonly Hex[]): Promise<void>
  search(query: Query, range: HeightRange, branch: Branch): Promise<Candidates>
  coverage(kind: Kind, range: HeightRange, branch: Branch): Promise<HeightRange[]>
}
