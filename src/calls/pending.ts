import type { SendingChain } from '../chain/index.ts'
import { toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import type { SignedMessage } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'

/** What is not executed yet, and comes before a transaction that is sent now. */
export interface PendingMessages {
  /** Its child is the head, whose messages come first. */
  round: Round
  /** The sender's messages that follow the head's, in order. */
  pooled: readonly SignedMessage[]
  /** The transaction's own. */
  nonce: bigint
  /** Whether the pool holds a message with that nonce. */
  replaces: boolean
}

/** Of the pool, only the sender's messages before the nonce that the transaction names. */
export async function readPending(
  chain: SendingChain,
  latest: Round,
  from: Hex,
  named?: bigint,
): Promise<PendingMessages> {
  const state = chain.stateOf(latest)
  const [executed, next] = await Promise.all([state.nonce(from), chain.mempool.nextNonce(from, state)])
  // The pool can run to megabytes.
  if (next === executed) return { round: latest, pooled: [], nonce: next, replaces: false }

  const [{ pool, view, included }, { prefix }] = await Promise.all([chain.mempool.content(), chain.network()])
  const sender = toFilecoinAddress(from, prefix)
  const own = [...pool.values(), ...included].filter(({ message }) => message.from === sender)
  const byNonce = new Map(own.map((signed) => [signed.message.nonce, signed]))
  const pooled = []
  let nonce = await chain.stateOf(view.latest).nonce(from)
  for (let signed = byNonce.get(nonce); signed; signed = byNonce.get(++nonce)) {
    if (included.includes(signed)) continue
    if (nonce === named) break
    pooled.push(signed)
  }
  return { round: view.latest, pooled, nonce, replaces: byNonce.has(nonce) }
}
