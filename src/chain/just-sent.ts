import type { Hex } from '../codec/bytes.ts'
import { cidOf } from '../codec/cid.ts'
import { decodeMessage, encodeMessage, nonceKey } from '../codec/message.ts'
import { ignore } from '../support/runtime.ts'
import type { ChainContext } from './base.ts'
import type { PendingMessage } from './mempool.ts'

/** Long enough for a message to have reached every upstream's pool. */
const RECENT_MS = 60_000

export type RecentlySent = ReturnType<typeof createRecentlySent>

/** Transactions that a replica has just sent, and that the node we ask may not have heard of yet. */
export function createRecentlySent({ storage: { store }, network }: ChainContext) {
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
