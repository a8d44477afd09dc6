// Between Ethereum's calls and Filecoin's messages.

import { type Prefix, toEthereumAddress, toFilecoinAddress } from '../codec/address.ts'
import { messageToTransaction } from '../codec/delegated.ts'
import { callFields, type Message, SIGNATURE, type SignedMessage, storedSize } from '../codec/message.ts'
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
