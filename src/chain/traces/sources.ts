import pLimit from 'p-limit'
import type { Cid } from '../../codec/cid.ts'
import type { InvocationResult } from '../../codec/execution-trace.ts'
import type { Tipset } from '../../codec/tipset.ts'
import { type EntryFilter, replayMessage, traceTipset } from '../../filecoin/trace/reader.ts'
import type { ChainContext } from '../base.ts'

/** The node's two ways to trace, each with a bound on the work that it is given at once. */
export function createNodeTracer({ node, cache, settings: { traceConcurrency } }: ChainContext) {
  const [computing, replaying] = [pLimit(traceConcurrency), pLimit(traceConcurrency)]
  const replays = cache.namespace<InvocationResult>('replay')

  return {
    compute: (tipset: Tipset, wanted: EntryFilter) => computing(() => traceTipset(node, tipset, wanted)),

    replay: ({ hash, key }: Tipset, cid: Cid) =>
      replays.get(`${hash}:${cid}`, () => replaying(() => replayMessage(node, key, cid))),

    /** Maps a few at a time, so that one request cannot fill the queue, and begins no more after a failure. */
    async inTurn<T, R>(items: readonly T[], each: (item: T) => Promise<R>): Promise<R[]> {
      const own = pLimit(traceConcurrency)
      try {
        return await own.map(items, each)
      } finally {
        own.clearQueue()
      }
    },
  }
}
