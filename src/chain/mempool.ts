import { LRUCache } from 'lru-cache'
import { toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { type Cid, cidOf, hashToCid } from '../codec/cid.ts'
import { messageHash } from '../codec/delegated.ts'
import { SENDER_KINDS } from '../codec/fvm.ts'
import { max } from '../codec/gas.ts'
import { decodeMessage, encodeMessage, messageCid, nonceKey, type SignedMessage } from '../codec/message.ts'
import type { Tipset } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { coalesce } from '../limits/index.ts'
import { textFormat } from '../store/index.ts'
import { ignore, sleep } from '../support/index.ts'
import type { Actors } from './actors.ts'
import type { ChainContext } from './context.ts'
import type { Head } from './head.ts'
import { type ChainMessage, readWinningMessages, withDigest } from './messages.ts'
import type { State } from './state.ts'
import type { View } from './view.ts'

export type PendingMessage = ChainMessage & { hash: Hex }

const POOL_GAP_MS = 50
/** The pool can run to megabytes. However many clients ask, the node rests this many times as long as a read took. */
const POOL_REST = 2
const MAX_POOL_REST_MS = 1000
/** A large pool is not read again for each hash that it lacks. One of 30,000 messages is kept for 15 s. */
const LARGE_POOL = { messages: 1000, msPerMessage: 0.5 }
const MAX_SOUGHT = 10_000

/** Long enough for a message to have reached every upstream's pool. */
const RECENT_MS = 60_000

type Pool = ReadonlyMap<Hex, PendingMessage>

/** Transactions that are not executed yet: those in the head, in the node's pool, and just sent. */
export interface Mempool {
  /** The messages that a tipset will execute: the first for each sender and nonce. */
  inTipset(tipset: Tipset): Promise<PendingMessage[]>
  /** The node's pool by hash, read after this call or at most `maxAgeMs` before it. */
  pool(maxAgeMs?: number): Promise<Pool>
  content(): Promise<{ pool: Pool; view: View; included: PendingMessage[] }>
  /** These two also take the digest of a message's CID. */
  find(hash: Hex): Promise<PendingMessage | undefined>
  findInHead(hash: Hex): Promise<PendingMessage | undefined>
  /** For a hash that `find` has missed though the node knows it. True if that made it read a large pool, once. */
  readAgainFor(hash: Hex): Promise<boolean>
  /** The nonce after the head's and the pool's messages. */
  nextNonce(address: Hex, latest: State): Promise<bigint>
  /** Keeps a transaction that was just sent, and withdraws the one that it replaces. */
  remember(sent: Omit<PendingMessage, 'cid'>): Promise<void>
}

const among = (messages: PendingMessage[], hash: Hex) =>
  messages.find((message) => message.hash === hash) ?? withDigest(messages, hash)

function toPendingMessage({ message, signature }: SignedMessage, chainId: bigint, known?: Cid): PendingMessage {
  const cid = known ?? messageCid({ message, signature })
  return { message, signature, cid, hash: messageHash({ message, signature }, chainId, cid) }
}

export function createMempool(context: ChainContext, head: Head, actors: Actors): Mempool {
  const { node, cache, network, runtime, storage } = context
  const tipsets = cache.namespace<PendingMessage[]>('included')
  const sought = new LRUCache<Hex, true>({ max: MAX_SOUGHT })
  let restUntil = 0
  let last = { readAt: -Infinity, byHash: new Map<Hex, PendingMessage>(), byCid: new Map<Cid, PendingMessage>() }

  const inTipset = (tipset: Tipset) =>
    tipsets.get(tipset.hash, async () => {
      const [winners, { chainId }] = await Promise.all([readWinningMessages(node, tipset), network()])
      return winners.map((signed) => toPendingMessage(signed, chainId, signed.cid))
    })

  const readPool = coalesce(runtime, POOL_GAP_MS, async () => {
    if (restUntil > Date.now()) await sleep(restUntil - Date.now())
    const readAt = Date.now()
    const [pool, { chainId }] = await Promise.all([node.call('MpoolPending'), network()])
    restUntil = Date.now() + Math.min(MAX_POOL_REST_MS, POOL_REST * (Date.now() - readAt))
    const messages = pool.map((one) => (one.cid && last.byCid.get(one.cid)) || toPendingMessage(one, chainId, one.cid))
    const byHash = new Map(messages.map((message) => [message.hash, message]))
    last = { readAt, byHash, byCid: new Map(messages.map((message) => [message.cid, message])) }
    return byHash
  })

  const pool = async (maxAgeMs = 0) => (Date.now() - last.readAt < maxAgeMs ? last.byHash : readPool())

  /** How old a reading of the pool may be for a lookup. */
  const lookupAgeMs = () => (last.byHash.size < LARGE_POOL.messages ? 0 : last.byHash.size * LARGE_POOL.msPerMessage)

  // The pool is the authority, so a store that is down loses nothing but this head start.
  async function remember(sent: Omit<PendingMessage, 'cid'>) {
    await Promise.all([
      storage.store.set(`sent:${sent.hash}`, encodeMessage(sent), RECENT_MS),
      storage.store.set(`sent-slot:${nonceKey(sent.message)}`, textFormat.encode(sent.hash), RECENT_MS),
    ]).catch(ignore)
  }

  /** What a replica has just sent, and the node we ask may not have heard of yet. */
  async function findSent(hash: Hex): Promise<PendingMessage | undefined> {
    const bytes = await storage.store.get(`sent:${hash}`)
    const signed = bytes && decodeMessage(bytes, (await network()).prefix)
    if (!bytes || !signed) return undefined
    const newest = await storage.store.get(`sent-slot:${nonceKey(signed.message)}`)
    return newest && textFormat.decode(newest) === hash ? { ...signed, cid: cidOf(bytes), hash } : undefined
  }

  /** The head is read anew, since another replica may be ahead. */
  const findInHead = async (hash: Hex) => among(await inTipset((await head.refresh()).head), hash)

  /** A message leaves the pool after it enters the head, so looking in that order cannot miss one on its way. */
  async function content(maxAgeMs = 0) {
    const pooled = await pool(maxAgeMs)
    const view = await head.refresh()
    return { pool: pooled, view, included: await inTipset(view.head) }
  }

  async function find(hash: Hex): Promise<PendingMessage | undefined> {
    const maxAgeMs = lookupAgeMs()
    const { pool, view, included } = await content(maxAgeMs)
    const [inHead, pooled] = [among(included, hash), pool.get(hash) ?? last.byCid.get(hashToCid(hash))]
    if (inHead || (pooled && !maxAgeMs)) return inHead ?? pooled

    // An older reading, or the record of a sending, may name what has been replaced or executed since.
    const candidate = pooled ?? (await findSent(hash).catch(ignore))
    if (!candidate) return undefined
    const { from, nonce } = candidate.message
    const rivals = pooled || maxAgeMs ? included : [...included, ...pool.values()]
    if (rivals.some(({ message }) => nonceKey(message) === nonceKey(candidate.message))) return undefined
    const sender = await actors.get(from, view.latest)
    return sender && sender.nonce > nonce ? undefined : candidate
  }

  async function readAgainFor(hash: Hex) {
    if (!lookupAgeMs() || sought.has(hash)) return false
    sought.set(hash, true)
    await readPool()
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

  return { inTipset, pool, content, find, findInHead, readAgainFor, nextNonce, remember }
}
