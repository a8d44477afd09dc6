import pLimit from 'p-limit'
import type { Cid } from '../../codec/cid.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { Invocation } from '../../codec/trace/invocation.ts'
import { isFault } from '../../filecoin/errors.ts'
import type { Base } from '../base.ts'
import { replayMessage, traceTipset } from './reader.ts'

/** How long a node that lacks StateCompute is not asked for it again. */
const RETRY_MS = 60_000

/** The node's two ways to trace, under one bound on the work that it is given at once. */
export function createSources({ node, cache, settings }: Base) {
  const limit = pLimit(settings.traceConcurrency)
  const replays = cache.shelf<Invocation>('replay')
  let lacksComputeUntil = 0

  return {
    compute: (tipset: Tipset, wanted?: Parameters<typeof traceTipset>[2]) =>
      limit(() => traceTipset(node, tipset, wanted)),

    /** What `work` gives, or undefined if it needs StateCompute and the node has none. */
    async ifComputed<T>(work: () => Promise<T>): Promise<T | undefined> {
      if (Date.now() < lacksComputeUntil) return undefined
      try {
        return await work()
      } catch (error) {
        if (!isFault(error, 'unsupported', 'forbidden')) throw error
        lacksComputeUntil = Date.now() + RETRY_MS
        return undefined
      }
    },

    replay: ({ hash, key }: Tipset, cid: Cid) =>
      replays.get(`${hash}:${cid}`, () => limit(() => replayMessage(node, key, cid))),

    /** Maps a few at a time, so that one request cannot fill the queue, and begins no more after a failure. */
    async inTurn<T, R>(items: readonly T[], each: (item: T) => Promise<R>): Promise<R[]> {
      const own = pLimit(settings.traceConcurrency)
      try {
        return await own.map(items, each)
      } finally {
        own.clearQueue()
      }
    },
  }
}
