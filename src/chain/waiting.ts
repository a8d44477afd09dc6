import type { Hex } from '../codec/bytes.ts'
import { nonceKey } from '../codec/message.ts'
import type { Actors } from './actors.ts'
import type { Head } from './head.ts'
import type { RecentlySent } from './just-sent.ts'
import type { Mempool, PendingMessage } from './mempool.ts'

interface PendingSources {
  head: Head
  actors: Actors
  pending: Mempool
  justSent: RecentlySent
}

export type PendingLookup = ReturnType<typeof createPendingLookup>

/** Finds a transaction that is not executed yet. The head is read anew, since another replica may be ahead. */
export function createPendingLookup({ head, actors, pending, justSent }: PendingSources) {
  const among = (messages: PendingMessage[], hash: Hex) => messages.find((message) => message.hash === hash)

  const inHead = async (hash: Hex) => among(await pending.inTipset((await head.refresh()).head), hash)

  /** A message leaves the pool after it enters the head, so looking in that order cannot miss one on its way. */
  async function all() {
    const pool = await pending.pool()
    const view = await head.refresh()
    return { pool, view, included: await pending.inTipset(view.head) }
  }

  async function anywhere(hash: Hex): Promise<PendingMessage | undefined> {
    const { pool, view, included } = await all()
    const listed = among(included, hash) ?? pool.get(hash)
    const sent = listed ? undefined : await justSent.find(hash)
    if (!sent) return listed
    const isReplaced = [...included, ...pool.values()].some(
      ({ message }) => nonceKey(message) === nonceKey(sent.message),
    )
    const sender = await actors.get(sent.message.from, view.latest)
    return isReplaced || (sender && sender.nonce > sent.message.nonce) ? undefined : sent
  }

  return { all, inHead, anywhere }
}
