import type { SendingChain } from '../chain/index.ts'
import type { PendingMessage } from '../chain/mempool.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Round } from '../codec/tipset.ts'
import { lookUpAll } from '../support/index.ts'

/** One sender's waiting messages, in the order of their nonces. */
export interface AccountQueue {
  sender: Hex
  /** Those that follow on from the sender's nonce. */
  pending: PendingMessage[]
  /** Those behind a gap. */
  queued: PendingMessage[]
}

function toAccountQueue(sender: Hex, nonce: bigint, byNonce: ReadonlyMap<bigint, PendingMessage>): AccountQueue {
  const waiting = [...byNonce.values()]
    .filter(({ message }) => message.nonce >= nonce)
    .sort((a, b) => Number(a.message.nonce - b.message.nonce))
  const gap = waiting.findIndex(({ message }, at) => message.nonce !== nonce + BigInt(at))
  const ready = gap < 0 ? waiting.length : gap
  return { sender, pending: waiting.slice(0, ready), queued: waiting.slice(ready) }
}

/** All that awaits a receipt after `round`, by sender: the node's pool, and the head, which is not executed yet. */
export async function readAccountQueues(
  chain: SendingChain,
  only?: Hex,
): Promise<{ round: Round; queues: AccountQueue[] }> {
  const { pool, view, included } = await chain.mempool.content()
  const round = view.latest
  const messages = [...pool.values(), ...included]
  const senders = await lookUpAll(
    messages.map(({ message }) => message.from),
    (from) => chain.actors.ethereumAddress(from, round),
  )

  const wanted = only && ((await chain.actors.ethereumAddress(only, round)) ?? only)
  const bySender = new Map<Hex, Map<bigint, PendingMessage>>()
  for (const signed of messages) {
    const sender = senders.get(signed.message.from)
    if (!sender || (wanted && sender !== wanted)) continue
    bySender.set(sender, (bySender.get(sender) ?? new Map()).set(signed.message.nonce, signed))
  }

  const state = chain.stateOf(round)
  const queues = [...bySender].map(async ([sender, byNonce]) =>
    toAccountQueue(sender, await state.nonce(sender), byNonce),
  )
  return { round, queues: await Promise.all(queues) }
}
