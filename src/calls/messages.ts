// A call as a Filecoin message, and the pending messages that run before it.

import type { SendingChain } from '../chain/index.ts'
import { type Prefix, toEthereumAddress, toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { messageToTransaction } from '../codec/delegated.ts'
import { callFields, type Message, SIGNATURE, type SignedMessage, storedSize } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import type { Call } from '../evm/session.ts'

type Terms = Partial<Pick<Message, 'nonce' | 'gasLimit' | 'gasFeeCap' | 'gasPremium'>>

/** A fee cap of zero lets a sender without funds send it. */
export function messageOfCall({ from, to, value, input }: Call, prefix: Prefix, terms: Terms = {}): Message {
  const { nonce = 0n, gasLimit = 0n, gasFeeCap = 0n, gasPremium = 0n } = terms
  const sender = toFilecoinAddress(from, prefix)
  return { ...callFields(to, input, prefix), from: sender, nonce, value, gasLimit, gasFeeCap, gasPremium }
}

const TYPE_2_SIGNATURE = { type: SIGNATURE.delegated, data: new Uint8Array(65) }

/** The bytes that a message takes on the chain once it is signed. */
export const signedSize = (message: Message): number => storedSize([{ message, signature: TYPE_2_SIGNATURE }])

/** What an estimate allows for the bytes that it cannot know: the nonce, the fees, and a legacy signature's. */
export const UNKNOWN_BYTES = 32

/** The Ethereum transactions among some messages. */
export function callsOf(messages: readonly SignedMessage[], chainId: bigint): Call[] {
  return messages.flatMap((signed) => {
    const from = signed.signature.type === SIGNATURE.delegated && toEthereumAddress(signed.message.from)
    if (!from) return []
    const { to, value, input } = messageToTransaction(signed, chainId)
    return { from, to: to ?? undefined, value, input }
  })
}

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
