import type { FollowChain } from '../chain/index.ts'
import type { PendingMessage } from '../chain/mempool.ts'
import type { Hex } from '../codec/bytes.ts'
import { isNullRound } from '../codec/tipset.ts'
import type { Transaction } from '../codec/transaction.ts'
import type { ChainIndex } from '../indexer/index.ts'
import { span } from '../support/index.ts'
import { randomId } from './common.ts'

/** Further back than this, a transaction that was never seen waiting is not reported. */
const MAX_LOOK_BACK = 200

/**
 * The pool has no order, so this numbers transactions as they are first seen. A reader then needs to remember
 * only how many it has been told of. Plain JSON.
 */
export interface MempoolLog {
  /** Counts mean nothing in another log. */
  id: Hex
  count: number
  /** The latest height when it was last brought up to date. */
  height: number
  entries: { hash: Hex; serial: number; goneAt?: number }[]
}

/** The transactions that are waiting now, or have been since an earlier height. */
export interface MempoolSnapshot {
  height: number
  messages: ReadonlyMap<Hex, PendingMessage>
}

/** One can enter the pool and leave it between two looks, so the tipsets made meanwhile are read as well. */
export async function snapshotMempool(
  { mempool, head }: FollowChain,
  since: number | undefined,
): Promise<MempoolSnapshot> {
  const pool = await mempool.pool()
  const view = await head.current()
  const { height } = view.latest
  const heights = span(Math.max(since ?? height, height - MAX_LOOK_BACK) + 1, height)
  const rounds = await Promise.all(heights.map((at) => view.at(at)))
  const tipsets = [...rounds.filter((round) => !isNullRound(round)).map(({ tipset }) => tipset), view.head]
  const included = (await Promise.all(tipsets.map(mempool.inTipset))).flat()
  return { height, messages: new Map([...included, ...pool.values()].map((message) => [message.hash, message])) }
}

/** Those that have left are remembered for `keepMs`, for readers who are behind and in case they are seen again. */
export function appendSnapshot(
  log: MempoolLog | undefined,
  { height, messages }: MempoolSnapshot,
  keepMs: number,
): MempoolLog {
  const { id = randomId(), count = 0, entries = [] } = log ?? {}
  const now = Date.now()
  const known = new Set(entries.map(({ hash }) => hash))
  const kept = entries.flatMap(({ hash, serial, goneAt = now }) => {
    if (messages.has(hash)) return { hash, serial }
    return now - goneAt < keepMs ? { hash, serial, goneAt } : []
  })
  const arrived = [...messages.keys()]
    .filter((hash) => !known.has(hash))
    .map((hash, index) => ({ hash, serial: count + index }))
  return { id, count: count + arrived.length, height, entries: [...kept, ...arrived] }
}

export const arrivedAfter = (count: number, { entries }: MempoolLog): Hex[] =>
  entries.filter(({ serial }) => serial >= count).map(({ hash }) => hash)

/** The whole transactions. One that was replaced before it could be read no longer exists, and is left out. */
export async function describeArrivals(
  chain: FollowChain,
  index: ChainIndex,
  hashes: Hex[],
  { messages }: MempoolSnapshot,
): Promise<Transaction[]> {
  const { latest } = await chain.head.current()
  async function describe(hash: Hex) {
    const waiting = messages.get(hash)
    const found = waiting ? { waiting } : await index.findTransaction(hash)
    if (!found) return []
    return 'waiting' in found ? chain.describe([found.waiting], latest) : [found.execution.transaction]
  }
  return (await Promise.all(hashes.map(describe))).flat()
}
