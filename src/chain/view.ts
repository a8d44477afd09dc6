import { LRUCache } from 'lru-cache'
import type { Hex } from '../codec/bytes.ts'
import { blockHash } from '../codec/dialect.ts'
import { type Round, roundOf, type Tipset } from '../codec/tipset.ts'
import { absentOn, type FilecoinNode, isFault, NodeError, SHORT_WALK } from '../filecoin/index.ts'
import { createSingleFlight, lazy } from '../limits/index.ts'
import { jsonFormat } from '../store/index.ts'
import type { ChainContext } from './context.ts'

/** Epochs after which Filecoin's consensus never reverts a tipset. */
export const FINALITY = 900
const SAFE_DISTANCE = 200
const ROUNDS_PER_CACHE_MB = 40
const ADDRESSES_PER_CACHE_MB = 100
/** Further than this the path between two heads is not worth its size. */
const MAX_PATH = 100
/** A node finds a height by walking back from a tipset that it is given. Old ones are found from one in so many. */
const ANCHOR_EVERY = 512
const MAX_ANCHORS = 256

/**
 * Ethereum addresses by Filecoin address, each with a height after which its actor was seen to exist. Along one branch
 * they never change, but another may give the same id to another actor.
 */
type KnownAddresses = LRUCache<string, { address: Hex; height: number }>

/** The chain as it stood at one head. A request keeps to one view, and so never mixes two branches. */
export interface View {
  /** Not executed yet: its messages are pending. */
  head: Tipset
  latest: Round
  /** The round at a height up to the latest. */
  at(height: number): Promise<Round>
  /** The same, if it takes no asking. */
  peek(height: number): Round | undefined
  /** The round at a height, if its block has that hash in this view. */
  canonical(height: number, hash: Hex): Promise<Round | undefined>
  /** What this view's branch has shown of addresses. Undefined unless the round is known to be on that branch. */
  addressesAt(round: Round): KnownAddresses | undefined
  finalized(): Promise<Round>
  safe(): Promise<Round>
  /** The view at another head, which keeps what this one knows of their common history. */
  advance(head: Tipset): Promise<View>
}

/** Undefined where the node names no final tipset. */
export async function readFinalized(node: FilecoinNode, head: Tipset): Promise<Tipset | undefined> {
  const byV2 = await node.call('ChainGetFinalizedTipSetV2').catch(absentOn('unsupported', 'forbidden'))
  // A server that takes any path for /rpc/v1 may read the tag as an empty key, which means the head.
  if (byV2 && byV2.height < head.height) return byV2
  return node.call('ChainGetFinalizedTipSet').catch(absentOn('unsupported', 'forbidden', 'refused'))
}

/** What is shared by all the views that only extend one another. */
interface BranchCache {
  /** Those below the latest. */
  rounds: LRUCache<number, Round>
  addresses: KnownAddresses
  /** The first final tipset at or after some multiples of `ANCHOR_EVERY`. */
  anchors: LRUCache<number, Tipset>
}

/** Keeps the order in which the entries were used. */
function copyWhere<K extends {}, V extends {}>(
  from: LRUCache<K, V>,
  to: LRUCache<K, V>,
  isKept: (value: V) => boolean,
) {
  from.rforEach((value, key) => {
    if (isKept(value)) to.set(key, value)
  })
}

export function createViews({ node, cache, runtime, settings }: ChainContext): (head: Tipset) => Promise<View> {
  const bounded = (perMb: number) => ({ maxSize: settings.cacheMb * perMb, sizeCalculation: () => 1 })
  const newBranch = (): BranchCache => ({
    rounds: new LRUCache(bounded(ROUNDS_PER_CACHE_MB)),
    addresses: new LRUCache(bounded(ADDRESSES_PER_CACHE_MB)),
    anchors: new LRUCache({ max: MAX_ANCHORS }),
  })
  const finalRounds = cache.namespace<Round>('round', { share: { format: jsonFormat() }, memory: false })

  async function latestUnder(head: Tipset, known: (Tipset | undefined)[] = []): Promise<Round> {
    // Genesis has no messages, so it can stand as its own child.
    if (head.height === 0) return roundOf(head, head)
    const parent = known.find((tipset) => tipset?.hash === head.parentHash)
    return roundOf(parent ?? (await node.call('ChainGetTipSet', head.parentKey)), head)
  }

  async function readRound(height: number, anchor: Tipset): Promise<Round> {
    const [tipset, child] = await Promise.all([
      node.call('ChainGetTipSetByHeight', height, anchor.key),
      node.call('ChainGetTipSetAfterHeight', height + 1, anchor.key),
    ])
    const fits = child.parentHash === tipset.hash && tipset.height <= height && height < child.height
    if (!fits) throw new NodeError('unavailable', 'ChainGetTipSetByHeight', { cause: 'the tipsets do not link' })
    return { height, tipset, child }
  }

  /** Indexers start by asking for block 0. Its child is a long walk away on an old chain, and lotus-gateway refuses it. */
  async function readGenesis(head: Tipset): Promise<Round> {
    const round = head.height <= SHORT_WALK ? await readRound(0, head).catch(absentOn('missing')) : undefined
    return round ?? latestUnder(await node.call('ChainGetGenesis'))
  }

  /** Finality is no proof of this, since a private chain may be run again from its genesis. */
  async function isAncestor(old: Tipset, next: Tipset) {
    if (old.height > next.height) return false
    const tipset = await node.call('ChainGetTipSetByHeight', old.height, next.key).catch(absentOn('missing'))
    return tipset?.hash === old.hash
  }

  /** The height up to which two executed tipsets are known to share their history. */
  async function commonHeight(old: Tipset, next: Tipset): Promise<number> {
    if (next.hash === old.hash || next.parentHash === old.hash) return old.height
    const isNear = Math.abs(next.height - old.height) <= MAX_PATH
    const path = isNear
      ? await node.call('ChainGetPath', old.key, next.key).catch(absentOn('missing', 'unsupported', 'refused'))
      : undefined
    if (!path) return (await isAncestor(old, next)) ? old.height : -1
    return Math.min(old.height + 1, ...path.filter(({ Type }) => Type === 'revert').map(({ Val }) => Val.height)) - 1
  }

  function createView(head: Tipset, latest: Round, branch: BranchCache): View {
    const singleFlight = createSingleFlight<Round>(runtime)
    const anchorFlight = createSingleFlight<Tipset>(runtime)

    function peek(height: number) {
      if (height > latest.height) return undefined
      return height === latest.height ? latest : branch.rounds.get(height)
    }

    /** The walk to an anchor begins at the nearest one above it. */
    async function readAnchor(height: number) {
      const nearest = Math.min(...[...branch.anchors.keys()].filter((known) => known > height))
      const anchor = await node.call('ChainGetTipSetAfterHeight', height, (branch.anchors.get(nearest) ?? head).key)
      branch.anchors.set(height, anchor)
      return anchor
    }

    /** Replicas share it under its anchor's hash, which no other chain has. */
    async function readFinal(height: number) {
      const above = (Math.floor(height / ANCHOR_EVERY) + 1) * ANCHOR_EVERY
      const anchor = branch.anchors.get(above) ?? (await anchorFlight(String(above), () => readAnchor(above)))
      return finalRounds.get(`${height}:${anchor.hash}`, () => readRound(height, anchor))
    }

    async function load(height: number) {
      if (height < 0 || height > latest.height) throw new RangeError(`epoch ${height} is not in this view`)
      const isFinal = height < head.height - 2 * FINALITY
      const round = await (height === 0 ? readGenesis(head) : isFinal ? readFinal(height) : readRound(height, head))
      branch.rounds.set(height, round)
      return round
    }

    const at = async (height: number) => peek(height) ?? singleFlight(String(height), () => load(height))

    async function canonical(height: number, hash: Hex) {
      const round = height <= latest.height ? await at(height) : undefined
      return round && blockHash(round) === hash ? round : undefined
    }

    /** The last real tipset up to a height, since a tag must name a block. */
    async function realRoundUpTo(height: number) {
      const { tipset, child } = await at(Math.max(0, Math.min(height, latest.height)))
      return roundOf(tipset, child)
    }

    const finalized = lazy(runtime, async () => {
      const final = await readFinalized(node, head)
      return realRoundUpTo(final?.height ?? head.height - FINALITY)
    })

    async function advance(nextHead: Tipset) {
      const nextLatest = await latestUnder(nextHead, [head, latest.tipset])
      const common = await commonHeight(latest.tipset, nextLatest.tipset)
      if (common === latest.height) {
        if (nextLatest.tipset.hash === head.hash) branch.rounds.set(latest.height, latest)
        return createView(nextHead, nextLatest, branch)
      }
      const fork = newBranch()
      copyWhere(branch.rounds, fork.rounds, ({ child }) => child.height <= common)
      copyWhere(branch.addresses, fork.addresses, ({ height }) => height <= common)
      copyWhere(branch.anchors, fork.anchors, ({ height }) => height <= common)
      return createView(nextHead, nextLatest, fork)
    }

    const safe = async () => realRoundUpTo(Math.max((await finalized()).height, head.height - SAFE_DISTANCE))

    const addressesAt = ({ height, tipset }: Round) =>
      peek(height)?.tipset.hash === tipset.hash ? branch.addresses : undefined

    return { head, latest, at, peek, canonical, addressesAt, finalized, safe, advance }
  }

  return async (head) => createView(head, await latestUnder(head), newBranch())
}

const GROWTH = 8

/**
 * The first round at which a monotonic predicate holds, or undefined if it does not hold yet. An exponential search back
 * from the head makes a recent answer cheap. Pruned state is an error only if it is that of the round before the answer.
 */
export async function firstRoundWhere(
  view: View,
  holds: (round: Round) => Promise<boolean>,
): Promise<Round | undefined> {
  if (!(await holds(view.latest))) return undefined
  let first = view.latest
  /** The highest height at which it does not hold, or cannot be read. */
  let before: { height: number; error?: unknown } = { height: -1 }
  for (let step = 1; first.height - before.height > 1; step *= GROWTH) {
    const height = Math.max(first.height - step, Math.floor((before.height + first.height) / 2))
    try {
      const round = await view.at(height)
      if (await holds(round)) first = round
      else before = { height }
    } catch (error) {
      if (!isFault(error, 'missing')) throw error
      before = { height, error }
    }
  }
  if (before.error) throw before.error
  return first
}
