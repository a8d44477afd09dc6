import type { Hex } from '../codec/bytes.ts'
import { slotOf } from '../codec/message.ts'
import type { Actors } from './actors.ts'
import type { Head } from './head.ts'
import type { JustSent } from './just-sent.ts'
import type { Pending, PendingMessage } from './pending.ts'

interface Parts {
  head: Head
  actors: Actors
  pending: Pending
  justSent: JustSent
}

export type Waiting = ReturnType<typeof createWaiting>

/** Finds a transaction that is not executed yet. The head is read anew, since another replica may be ahead. */
export function createWaiting({ head, actors, pending, justSent }: Parts) {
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
    const isReplaced = [...included, ...pool.values()].some(({ message }) => slotOf(message) === slotOf(sent.message))
    const sender = await actors.get(sent.message.from, view.latest)
    return isReplaced || (sender && sender.nonce > sent.message.nonce) ? undefined : sent
  }

  return { all, inHead, anywhere }
}
