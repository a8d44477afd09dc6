import { concatBytes } from '@noble/hashes/utils.js'
import { type Prefix, toEthereumAddress, toFilecoinAddress } from './address.ts'
import { fromBigInt, type Hex, toBigInt } from './bytes.ts'
import { unwrapPayload } from './cbor.ts'
import { type Cid, cidToHash } from './cid.ts'
import { FormatError } from './error.ts'
import { METHOD } from './fvm.ts'
import { keccakHex } from './hash.ts'
import { callFields, checkMessage, isDeployment, messageCid, SIGNATURE, type SignedMessage } from './message.ts'
import {
  chainIdOfV,
  checkTransaction,
  encodeTransaction,
  recoverSender,
  type SignedTransaction,
} from './raw-transaction.ts'

// A delegated signature is `r s v` for type 2. A legacy transaction's has one of these bytes in front.
const HOMESTEAD = 1
const EIP_155 = 2
const TYPE_2_SIGNATURE_BYTES = 65

/**
 * The message that carries an Ethereum transaction on Filecoin. Pass `sender`, if known, to save recovering it.
 *
 * @example
 * transactionToMessage(tx).message.method // 3844450837n
 */
export function transactionToMessage(
  tx: SignedTransaction,
  prefix: Prefix = 'f',
  sender: Hex = recoverSender(tx),
): SignedMessage {
  checkTransaction(tx)
  const marker = tx.type === 2 ? [] : [tx.chainId === undefined ? HOMESTEAD : EIP_155]
  return {
    message: {
      ...callFields(tx.to, tx.input, prefix),
      from: toFilecoinAddress(sender, prefix),
      nonce: tx.nonce,
      value: tx.value,
      gasLimit: tx.gas,
      gasFeeCap: tx.maxFeePerGas,
      gasPremium: tx.maxPriorityFeePerGas,
    },
    signature: {
      type: SIGNATURE.delegated,
      data: concatBytes(Uint8Array.from(marker), fromBigInt(tx.r, 32), fromBigInt(tx.s, 32), fromBigInt(tx.v, 1)),
    },
  }
}

/**
 * The Ethereum transaction inside a message with a delegated signature.
 *
 * @example
 * messageToTransaction(transactionToMessage(tx), 31415926n) // tx
 */
export function messageToTransaction({ message, signature }: SignedMessage, chainId: bigint): SignedTransaction {
  checkMessage({ message, signature })
  if (chainId < 0n) throw new FormatError('a chain id cannot be negative')
  const input = unwrapPayload(message.params)
  const invokes = message.method === METHOD.evm.invokeContract
  const to = invokes ? toEthereumAddress(message.to) : isDeployment(message) ? null : undefined
  const isLegacy = signature.data.length > TYPE_2_SIGNATURE_BYTES
  const rsv = signature.data.subarray(isLegacy ? 1 : 0)
  if (signature.type !== SIGNATURE.delegated || rsv.length < TYPE_2_SIGNATURE_BYTES || to === undefined || !input) {
    throw new FormatError('the message is not an Ethereum transaction')
  }
  const v = toBigInt(rsv.subarray(64))
  return {
    type: isLegacy ? 0 : 2,
    chainId: isLegacy ? chainIdOfV(v) : chainId,
    nonce: message.nonce,
    maxPriorityFeePerGas: message.gasPremium,
    maxFeePerGas: message.gasFeeCap,
    gas: message.gasLimit,
    to,
    value: message.value,
    input,
    v,
    r: toBigInt(rsv.subarray(0, 32)),
    s: toBigInt(rsv.subarray(32, 64)),
  }
}

/**
 * The hash by which Ethereum knows any message. Pass its CID, if known, to save computing it.
 *
 * @example
 * messageHash(signed, 31415926n) // transactionHash
 */
export function messageHash(signed: SignedMessage, chainId: bigint, cid?: Cid): Hex {
  return signed.signature.type === SIGNATURE.delegated
    ? keccakHex(encodeTransaction(messageToTransaction(signed, chainId)))
    : cidToHash(cid ?? messageCid(signed))
}
