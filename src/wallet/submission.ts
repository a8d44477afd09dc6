import type { Network } from '../chain/context.ts'
import type { Hex } from '../codec/bytes.ts'
import { transactionToMessage } from '../codec/delegated.ts'
import { FormatError } from '../codec/error.ts'
import { keccakHex } from '../codec/hash.ts'
import { BLOCK_GAS_LIMIT, encodeMessage, type SignedMessage } from '../codec/message.ts'
import { decodeTransaction, recoverSender } from '../codec/raw-transaction.ts'
import { aboveBlockLimit, invalidTransaction, MAX_MESSAGE_BYTES, OVERSIZED, tipAboveFeeCap } from '../sending/errors.ts'

/** A signed Ethereum transaction, as the message that carries it. */
export interface Submission extends SignedMessage {
  hash: Hex
  sender: Hex
}

const MAX_NONCE = 2n ** 64n - 1n

function read(raw: Uint8Array, { chainId, prefix }: Network): Submission {
  if (raw.length > MAX_MESSAGE_BYTES) throw invalidTransaction(OVERSIZED)
  const tx = decodeTransaction(raw)
  if (tx.chainId !== undefined && tx.chainId !== chainId)
    throw invalidTransaction(`invalid chain id: have ${tx.chainId}, want ${chainId}`)
  if (tx.gas > BLOCK_GAS_LIMIT) throw invalidTransaction(aboveBlockLimit(tx.gas))
  if (tx.maxPriorityFeePerGas > tx.maxFeePerGas)
    throw invalidTransaction(tipAboveFeeCap(tx.maxPriorityFeePerGas, tx.maxFeePerGas))
  if (tx.nonce === MAX_NONCE) throw invalidTransaction('nonce has max value')
  const sender = recoverSender(tx)
  const signed = transactionToMessage(tx, prefix, sender)
  if (encodeMessage(signed).length > MAX_MESSAGE_BYTES) throw invalidTransaction(OVERSIZED)
  return { ...signed, hash: keccakHex(raw), sender }
}

/** Reads a raw transaction, and refuses one that no state of the chain could make valid. */
export function readSubmission(raw: Uint8Array, network: Network): Submission {
  try {
    return read(raw, network)
  } catch (error) {
    throw error instanceof FormatError ? invalidTransaction(error.message) : error
  }
}
