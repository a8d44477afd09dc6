import type { Hex } from '../codec/bytes.ts'
import { messageHash } from '../codec/delegated.ts'
import { messageCid, nonceKey, type SignedMessage } from '../codec/message.ts'
import type { Tipset } from '../codec/tipset.ts'
import { coalesce } from '../support/async.ts'
import { sleep } from '../support/time.ts'
import type { ChainContext } from './base.ts'
import { type ChainMessage, readIncludedMessages } from './messages.ts'

export type PendingMessage = ChainMessage & { hash: Hex }

const POOL_GAP_MS = 50
/** The pool can run to megabytes. However many clients ask, the node rests this many times as long as a read took. */
const POOL_REST = 2
const MAX_POOL_REST_MS = 1000

export interface Mempool {
  /** The messages that a tipset will execute: the first for each sender and nonce. */
  inTipset(tipset: Tipset): Promise<PendingMessage[]>
  /** The node's pool by hash, read after this call or at most `maxAgeMs` before it. */
  pool(maxAgeMs?: number): Promise<ReadonlyMap<Hex, PendingMessage>>
}

export function createMempool({ node, cache, network, runtime }: ChainContext): Mempool {
  const tipsets = cache.namespace<PendingMessage[]>('included')
  let restUntil = 0
  let last = { readAt: Number.NEGATIVE_INFINITY, messages: new Map<Hex, PendingMessage>() }

  function identify(
    { message, signature }: SignedMessage,
    chainId: bigint,
    cid = messageCid({ message, signature }),
  ): PendingMessage {
    return { message, signature, cid, hash: messageHash({ message, signature }, chainId, cid) }
  }

  async function readTipset(tipset: Tipset) {
    const [included, { chainId }] = await Promise.all([readIncludedMessages(node, tipset), network()])
    const winners = new Map<string, PendingMessage>()
    for (const signed of included) {
      const slot = nonceKey(signed.message)
      if (!winners.has(slot)) winners.set(slot, identify(signed, chainId, signed.cid))
    }
    return [...winners.values()]
  }

  const readPool = coalesce(runtime, POOL_GAP_MS, async () => {
    if (restUntil > Date.now()) await sleep(restUntil - Date.now())
    const readAt = Date.now()
    const [pool, { chainId }] = await Promise.all([node.call('MpoolPending'), network()])
    restUntil = Date.now() + Math.min(MAX_POOL_REST_MS, POOL_REST * (Date.now() - readAt))
    const seen = new Map([...last.messages.values()].map((message) => [message.cid, message]))
    const messages = pool.map((signed) => (signed.cid && seen.get(signed.cid)) || identify(signed, chainId, signed.cid))
    last = { readAt, messages: new Map(messages.map((message) => [message.hash, message])) }
    return last.messages
  })

  return {
    inTipset: (tipset) => tipsets.get(tipset.hash, () => readTipset(tipset)),
    pool: async (maxAgeMs = 0) => (Date.now() - last.readAt < maxAgeMs ? last.messages : readPool()),
  }
}
