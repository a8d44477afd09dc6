import { LRUCache } from 'lru-cache'
import { toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { cidOf } from '../codec/cid.ts'
import { messageHash } from '../codec/delegated.ts'
import { max } from '../codec/gas.ts'
import { decodeMessage, encodeMessage, messageCid, nonceKey, type SignedMessage } from '../codec/message.ts'
import type { Tipset } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { coalesce } from '../limits/index.ts'
import { ignore, sleep } from '../support/index.ts'
import type { Actors } from './actors.ts'
import type { ChainContext } from './context.ts'
import type { Head } from './head.ts'
import { type ChainMessage, readWinningMessages } from './messages.ts'
import type { State } from './state.ts'
import type { View } from './view.ts'

export type PendingMessage = ChainMessage & { hash: Hex }

const POOL_GAP_MS = 50
/** The pool can run to megabytes. However many clients ask, the node rests this many times as long as a read took. */
const POOL_REST = 2
const MAX_POOL_REST_MS = 1000
/** A large pool is not read again for each hash that it lacks. One of 30,000 messages is kept for 15 s. */
const LARGE_POOL = { messages: 1000, msPerMessage: 0.5 }
const MAX_EXPECTED = 10_000

function createPoolReader({ node, cache, network, runtime }: ChainContext) {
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
    const [winners, { chainId }] = await Promise.all([readWinningMessages(node, tipset), network()])
    return winners.map((signed) => identify(signed, chainId, signed.cid))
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
    inTipset: (tipset: Tipset): Promise<PendingMessage[]> => tipsets.get(tipset.hash, () => readTipset(tipset)),
    pool: async (maxAgeMs = 0): Promise<ReadonlyMap<Hex, PendingMessage>> =>
      Date.now() - last.readAt < maxAgeMs ? last.messages : readPool(),
    /** How old a reading of the pool may be for a lookup. */
    lookupAgeMs(): number {
      const { size } = last.messages
      return size < LARGE_POOL.messages ? 0 : size * LARGE_POOL.msPerMessage
    },
  }
}

/** Long enough for a message to have reached every upstream's pool. */
const RECENT_MS = 60_000

/** Transactions that a replica has just sent, and that the node we ask may not have heard of yet. */
function createRecentlySent({ storage: { store }, network }: ChainContext) {
  const encoder = new TextEncoder()
  const decoder = new TextDecoder()

  async function find(hash: Hex): Promise<PendingMessage | undefined> {
    const bytes = await store.get(`sent:${hash}`)
    const signed = bytes && decodeMessage(bytes, (await network()).prefix)
    if (!bytes || !signed) return undefined
    const holder = await store.get(`sent-slot:${nonceKey(signed.message)}`)
    return decoder.decode(holder) === hash ? { ...signed, cid: cidOf(bytes), hash } : undefined
  }

  // The pool is the authority, so a store that is down loses nothing but this head start.
  return {
    async remember(sent: Omit<PendingMessage, 'cid'>): Promise<void> {
      await Promise.all([
        store.set(`sent:${sent.hash}`, encodeMessage(sent), RECENT_MS),
        store.set(`sent-slot:${nonceKey(sent.message)}`, encoder.encode(sent.hash), RECENT_MS),
      ]).catch(ignore)
    },
    find: (hash: Hex): Promise<PendingMessage | undefined> => find(hash).catch(ignore),
  }
}

const SENDER_KINDS = ['account', 'ethaccount', 'placeholder']

type Pool = ReadonlyMap<Hex, PendingMessage>

/** Transactions that are not executed yet: those in the head, in the node's pool, and just sent. */
export interface Mempool {
  /** The messages that a tipset will execute: the first for each sender and nonce. */
  inTipset(tipset: Tipset): Promise<PendingMessage[]>
  /** The node's pool by hash, read after this call or at most `maxAgeMs` before it. */
  pool(maxAgeMs?: number): Promise<Pool>
  content(): Promise<{ pool: Pool; view: View; included: PendingMessage[] }>
  find(hash: Hex): Promise<PendingMessage | undefined>
  findInHead(hash: Hex): Promise<PendingMessage | undefined>
  /** For a hash that `find` has missed though the node knows it. True if the next `find` of it will read a newer pool. */
  expect(hash: Hex): boolean
  /** The nonce after the head's and the pool's messages. */
  nextNonce(address: Hex, latest: State): Promise<bigint>
  /** Keeps a transaction that was just sent, and withdraws the one that it replaces. */
  remember(sent: Omit<PendingMessage, 'cid'>): Promise<void>
}

export function createMempool(context: ChainContext, head: Head, actors: Actors): Mempool {
  const { node, network } = context
  const { inTipset, pool, lookupAgeMs } = createPoolReader(context)
  const expected = new LRUCache<Hex, 'unread' | 'read'>({ max: MAX_EXPECTED })
  const recentlySent = createRecentlySent(context)

  const among = (messages: PendingMessage[], hash: Hex) => messages.find((message) => message.hash === hash)

  /** The head is read anew, since another replica may be ahead. */
  const findInHead = async (hash: Hex) => among(await inTipset((await head.refresh()).head), hash)

  /** A message leaves the pool after it enters the head, so looking in that order cannot miss one on its way. */
  async function content(maxAgeMs = 0) {
    const pooled = await pool(maxAgeMs)
    const view = await head.refresh()
    return { pool: pooled, view, included: await inTipset(view.head) }
  }

  async function find(hash: Hex): Promise<PendingMessage | undefined> {
    const isExpected = expected.get(hash) === 'unread'
    if (isExpected) expected.set(hash, 'read')
    const maxAgeMs = isExpected ? 0 : lookupAgeMs()
    const { pool, view, included } = await content(maxAgeMs)
    const [inHead, pooled] = [among(included, hash), pool.get(hash)]
    if (inHead || (pooled && !maxAgeMs)) return inHead ?? pooled

    // An older reading, or the record of a sending, may name what has been replaced or executed since.
    const candidate = pooled ?? (await recentlySent.find(hash))
    if (!candidate) return undefined
    const { from, nonce } = candidate.message
    const rivals = pooled || maxAgeMs ? included : [...included, ...pool.values()]
    if (rivals.some(({ message }) => nonceKey(message) === nonceKey(candidate.message))) return undefined
    const sender = await actors.get(from, view.latest)
    return sender && sender.nonce > nonce ? undefined : candidate
  }

  function expect(hash: Hex) {
    if (!lookupAgeMs() || expected.has(hash)) return false
    expected.set(hash, 'unread')
    return true
  }

  /** The node knows one only for an actor that can send. */
  async function nextNonce(address: Hex, latest: State): Promise<bigint> {
    const [account, nonce, { prefix }] = await Promise.all([latest.account(address), latest.nonce(address), network()])
    if (account && !SENDER_KINDS.includes(account.kind)) return nonce
    // Without an actor yet, the head may be creating one.
    const ifAbsent = account ? absentOn('no-actor') : absentOn('no-actor', 'refused')
    return max(nonce, (await node.call('MpoolGetNonce', toFilecoinAddress(address, prefix)).catch(ifAbsent)) ?? nonce)
  }

  return { inTipset, pool, content, find, findInHead, expect, nextNonce, remember: recentlySent.remember }
}
