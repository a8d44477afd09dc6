import { toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { cidOf } from '../codec/cid.ts'
import { messageHash } from '../codec/delegated.ts'
import { max } from '../codec/gas.ts'
import { decodeMessage, encodeMessage, messageCid, nonceKey, type SignedMessage } from '../codec/message.ts'
import type { Tipset } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { coalesce, ignore, sleep } from '../support/index.ts'
import type { Actors } from './actors.ts'
import type { ChainContext } from './context.ts'
import type { Head } from './head.ts'
import { type ChainMessage, readIncludedMessages } from './messages.ts'
import type { State } from './state.ts'

export type PendingMessage = ChainMessage & { hash: Hex }

const POOL_GAP_MS = 50
/** The pool can run to megabytes. However many clients ask, the node rests this many times as long as a read took. */
const POOL_REST = 2
const MAX_POOL_REST_MS = 1000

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
    /** The messages that a tipset will execute: the first for each sender and nonce. */
    inTipset: (tipset: Tipset): Promise<PendingMessage[]> => tipsets.get(tipset.hash, () => readTipset(tipset)),
    /** The node's pool by hash, read after this call or at most `maxAgeMs` before it. */
    pool: async (maxAgeMs = 0): Promise<ReadonlyMap<Hex, PendingMessage>> =>
      Date.now() - last.readAt < maxAgeMs ? last.messages : readPool(),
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
    /** Also withdraws the transaction that it replaces. */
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

export type Mempool = ReturnType<typeof createMempool>

/** Transactions that are not executed yet: those in the head, in the node's pool, and just sent. */
export function createMempool(context: ChainContext, head: Head, actors: Actors) {
  const { node, network } = context
  const { inTipset, pool } = createPoolReader(context)
  const recentlySent = createRecentlySent(context)

  const among = (messages: PendingMessage[], hash: Hex) => messages.find((message) => message.hash === hash)

  /** The head is read anew, since another replica may be ahead. */
  const findInHead = async (hash: Hex) => among(await inTipset((await head.refresh()).head), hash)

  /** A message leaves the pool after it enters the head, so looking in that order cannot miss one on its way. */
  async function content() {
    const pooled = await pool()
    const view = await head.refresh()
    return { pool: pooled, view, included: await inTipset(view.head) }
  }

  async function find(hash: Hex): Promise<PendingMessage | undefined> {
    const { pool, view, included } = await content()
    const listed = among(included, hash) ?? pool.get(hash)
    const sent = listed ? undefined : await recentlySent.find(hash)
    if (!sent) return listed
    const isReplaced = [...included, ...pool.values()].some(
      ({ message }) => nonceKey(message) === nonceKey(sent.message),
    )
    const sender = await actors.get(sent.message.from, view.latest)
    return isReplaced || (sender && sender.nonce > sent.message.nonce) ? undefined : sent
  }

  /** The nonce after the head's and the pool's messages. The node knows one only for an actor that can send. */
  async function nextNonce(address: Hex, latest: State): Promise<bigint> {
    const [account, nonce, { prefix }] = await Promise.all([latest.account(address), latest.nonce(address), network()])
    if (account && !SENDER_KINDS.includes(account.kind)) return nonce
    // Without an actor yet, the head may be creating one.
    const ifAbsent = account ? absentOn('no-actor') : absentOn('no-actor', 'refused')
    return max(nonce, (await node.call('MpoolGetNonce', toFilecoinAddress(address, prefix)).catch(ifAbsent)) ?? nonce)
  }

  return { inTipset, pool, content, find, findInHead, nextNonce, remember: recentlySent.remember }
}
