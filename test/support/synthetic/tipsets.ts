import type { Hex } from '../../../src/codec/bytes.ts'
import { tipsetKeyToHash } from '../../../src/codec/cid.ts'
import { span } from '../../../src/support/index.ts'

import { cidFor, hashOf, KIND, transactionAt } from './transactions.ts'

interface Block {
  cid: string
  parent: SyntheticTipset | undefined
  first: number
  count: number
  branch: number
}

export interface SyntheticTipset {
  height: number
  hash: Hex
  key: string[]
  blocks: Block[]
  parent: SyntheticTipset | undefined
  /** The number of transactions up to and including this tipset. */
  total: number
}

export const inBlock = ({ first, count, branch }: Block) =>
  span(first, first + count - 1).map((n) => transactionAt(n, branch))
export const inTipset = (tipset: SyntheticTipset | undefined) => tipset?.blocks.flatMap(inBlock) ?? []

export type TipsetTree = ReturnType<typeof createTipsetTree>

/** All the tipsets made so far, on every branch, and the head among them. */
export function createTipsetTree(epochs: number, transactions: number, nullEvery: number) {
  const blocks = new Map<string, Block>()
  const tipsets = new Map<Hex, SyntheticTipset>()
  /** By height; a null round holds the tipset before it. */
  const canonical: SyntheticTipset[] = []
  const watchers = new Set<() => void>()
  let [branch, pooledUpTo] = [0, 0]

  const head = () => canonical.at(-1) as SyntheticTipset
  const isCanonical = (tipset: SyntheticTipset) => canonical[tipset.height] === tipset

  function setHead(tipset: SyntheticTipset) {
    const added = []
    for (let at: SyntheticTipset | undefined = tipset; at && !isCanonical(at); at = at.parent) added.push(at)
    canonical.length = added.length ? (added.at(-1)?.parent?.height ?? -1) + 1 : tipset.height + 1
    for (const next of added.reverse()) {
      while (canonical.length < next.height) canonical.push(head())
      canonical.push(next)
    }
    for (const notify of watchers) notify()
    return tipset
  }

  function mine(parent: SyntheticTipset | undefined, height: number, count: number, beside?: SyntheticTipset) {
    const first = (beside ?? parent)?.total ?? 0
    const block = { cid: cidFor(KIND.block, blocks.size), parent, first, count, branch }
    blocks.set(block.cid, block)
    const own = [...(beside?.blocks ?? []), block]
    const key = own.map(({ cid }) => cid)
    const tipset = { height, hash: tipsetKeyToHash(key), key, blocks: own, parent, total: first + count }
    tipsets.set(tipset.hash, tipset)
    return tipset
  }

  type Growth = { nulls?: number; transactions?: number }
  const above = (parent: SyntheticTipset, { nulls = 0, transactions: count = transactions }: Growth = {}) =>
    mine(parent, parent.height + 1 + nulls, count)

  setHead(mine(undefined, 0, 0))
  for (const height of span(1, epochs))
    if (height === epochs || !nullEvery || height % nullEvery) setHead(mine(head(), height, transactions))

  /** The executed tipsets of the present chain. */
  const executed = (from = 0, to = Number.POSITIVE_INFINITY) =>
    canonical.filter(({ height }, at) => height === at && at >= from && at <= to && at < head().height)

  return {
    blocks,
    tipsets,
    canonical,
    isCanonical,
    /** The transactions that have been submitted and are in no tipset yet. */
    pooled: () => span(head().total, pooledUpTo - 1).map((serial) => transactionAt(serial, branch)),
    head,
    executed,
    /** Moves the head to any tipset made so far, on any branch. */
    setHead,
    /** Adds a tipset, after `nulls` null rounds. */
    extend: (growth?: Growth) => setHead(above(head(), growth)),
    /** The head gains a block at the same height. */
    widen: (count = transactions) => setHead(mine(head().parent, head().height, count, head())),
    /** Replaces all above `base` by a new branch with one tipset for each entry, in one move of the head. */
    fork(base: SyntheticTipset, growths: Growth[]) {
      branch++
      return setHead(growths.reduce<SyntheticTipset>(above, base))
    },
    /** Puts the next transaction in the pool, and returns its hash. */
    submit(): Hex {
      pooledUpTo = Math.max(pooledUpTo, head().total) + 1
      return hashOf(transactionAt(pooledUpTo - 1, branch))
    },
    /** Returns a function that ends the watching. */
    onHead(watcher: () => void) {
      watchers.add(watcher)
      return () => watchers.delete(watcher)
    },
  }
}
