import { listExecutedMessages } from '../chain/messages.ts'
import type { View } from '../chain/view.ts'
import { absentOn, type FilecoinNode, isBeyondLookback, type NodeError } from '../filecoin/index.ts'
import type { Unreadable } from './keys.ts'
import type { Epoch } from './store.ts'

/** An epoch for which the node has answered "not found". */
export interface MissingEpoch {
  height: number
  tries: number
  retryAt: number
}

/** The first three tries span a second, which outlasts a node that has learnt of a tipset late. */
const TRIES = 3
const RETRY_MS = { first: 250, growth: 3, most: 60_000 }
const MAX_PROBE_STEP = 2048

/** Tells the end of a node's history from a stray reply, and from a hole that has older epochs below it. */
export interface Horizon {
  /** The newest epoch that is beyond the node's history. It is still tried now and then. */
  end(): MissingEpoch | undefined
  /** When an epoch may be tried next. */
  retryAt(height: number): number
  /** Takes what a step read and what it was refused, newest first. `floor` is the oldest epoch that is wanted. */
  learn(read: readonly Epoch[], refused: Unreadable[], view: View, floor: number): Promise<void>
}

export function createHorizon(node: FilecoinNode, end?: MissingEpoch): Horizon {
  const refusals = new Map(end ? [[end.height, end]] : [])
  /** Refused epochs whose probe for older history is in flight. They have no back-off yet, so that searches keep waiting. */
  const probing = new Set<number>()

  /** The height, from this one down, of the first epoch that says anything. A pruned node still has the empty ones. */
  async function probe(view: View, from: number, floor: number) {
    for (let height = from; height >= floor; height--) {
      const listing = view.at(height).then((round) => listExecutedMessages(node, round))
      const messages = await listing.catch(absentOn('missing'))
      if (messages?.length !== 0) return { height, isHeld: messages !== undefined }
    }
    return undefined
  }

  /** Goes down in doubling steps. Where no older epoch is left, the refused one is asked for again. */
  async function holdsOlder(view: View, refused: number, floor: number) {
    let next = refused
    for (let step = 1; step <= MAX_PROBE_STEP; step *= 2) {
      const found = (await probe(view, next, floor)) ?? (await probe(view, refused, refused))
      if (!found || found.isHeld) return true
      next = found.height > floor && found.height <= next ? Math.max(floor, found.height - step) : floor - 1
    }
    return false
  }

  function count({ height, error }: Unreadable): MissingEpoch {
    const last = refusals.get(height)
    // Steps that run together share a read, and so one reply.
    if (last && last.retryAt > Date.now()) return last
    // lotus-gateway says in so many words where its history ends.
    const tries = Math.max((last?.tries ?? 0) + 1, isBeyondLookback(error as NodeError) ? TRIES : 0)
    const waitMs = Math.min(RETRY_MS.most, RETRY_MS.first * RETRY_MS.growth ** (tries - 1))
    const refusal = { height, tries, retryAt: Date.now() + waitMs }
    refusals.set(height, refusal)
    return refusal
  }

  return {
    end: () => end,
    retryAt: (height) => (probing.has(height) ? 0 : (refusals.get(height)?.retryAt ?? 0)),
    async learn(read, refused, view, floor) {
      for (const { height } of read) {
        refusals.delete(height)
        if (end && height <= end.height) end = undefined
      }
      for (const refusal of refused.map(count)) {
        const { height, tries } = refusal
        if (height === end?.height) end = refusal
        // A node must have its own latest tipset, so a failure there says nothing of its history.
        const isSuspect = tries >= TRIES && height < view.latest.height && !refusals.has(height + 1)
        if (!isSuspect || height <= (end?.height ?? -1)) continue
        probing.add(height)
        if (!(await holdsOlder(view, height, floor).finally(() => probing.delete(height)))) end = refusal
      }
      for (const height of refusals.keys()) if (height < Math.max(floor, end?.height ?? 0)) refusals.delete(height)
    },
  }
}
