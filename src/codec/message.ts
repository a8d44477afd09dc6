import { concatBytes } from '@noble/hashes/utils.js'
import { z } from 'zod'
import { addressBytes, decodeAddress, formatAddress, type Prefix, toFilecoinAddress } from './address.ts'
import { EMPTY, fromBigInt, type Hex, isUint64, toBigInt } from './bytes.ts'
import { CborBytes, CborInteger, encodeCbor, tryCbor, wrapPayload } from './cbor.ts'
import { type Cid, cidOf } from './cid.ts'
import { FormatError } from './error.ts'
import { ACTOR_ID, METHOD } from './fvm.ts'

export interface Message {
  to: string
  from: string
  nonce: bigint
  value: bigint
  gasLimit: bigint
  gasFeeCap: bigint
  gasPremium: bigint
  method: bigint
  params: Uint8Array
}

export interface SignedMessage {
  message: Message
  signature: { type: number; data: Uint8Array }
}

export const SIGNATURE = { secp256k1: 1, bls: 2, delegated: 3 } as const
export const BLOCK_GAS_LIMIT = 10_000_000_000n
/** A node's pool takes no larger one. */
export const MAX_MESSAGE_BYTES = 65_536

/** A call from the system actor to itself, with no gas. */
export const VOID_MESSAGE: Message = {
  from: 'f00',
  to: 'f00',
  nonce: 0n,
  value: 0n,
  gasLimit: 0n,
  gasFeeCap: 0n,
  gasPremium: 0n,
  method: METHOD.send,
  params: EMPTY,
}

/** Blocks keep one signature for all their BLS messages, so each has none of its own. */
export const asBlsSigned = (message: Message): SignedMessage => ({
  message,
  signature: { type: SIGNATURE.bls, data: EMPTY },
})

/** The part of a message that calls `to` with `input`, or deploys `input` when there is no `to`. */
export function callFields(
  to: Hex | null | undefined,
  input: Uint8Array,
  prefix: Prefix,
): Pick<Message, 'to' | 'method' | 'params'> {
  const params = wrapPayload(input)
  return to
    ? { to: toFilecoinAddress(to, prefix), method: METHOD.evm.invokeContract, params }
    : { to: `${prefix}0${ACTOR_ID.addressManager}`, method: METHOD.addressManager.createExternal, params }
}

export const isDeployment = ({ to, method }: Message): boolean =>
  method === METHOD.addressManager.createExternal && to.slice(1) === `0${ACTOR_ID.addressManager}`

/** A sign byte, then the magnitude; zero is no bytes at all. */
const encodeAmount = (amount: bigint) => (amount ? concatBytes(Uint8Array.of(0), fromBigInt(amount)) : EMPTY)
export const CborAmount = CborBytes.refine((bytes) => !bytes[0]).transform(toBigInt)

/** Checks the numbers. Addresses are checked as they are converted. */
export function checkMessage({ message, signature }: SignedMessage): void {
  const { nonce, gasLimit, method, value, gasFeeCap, gasPremium } = message
  if (!isUint64(nonce) || !isUint64(gasLimit) || !isUint64(method)) {
    throw new FormatError("a message's nonce, gas limit and method are whole numbers of up to 64 bits")
  }
  if (value < 0n || gasFeeCap < 0n || gasPremium < 0n) throw new FormatError("a message's amounts cannot be negative")
  if ((signature.type & 0xff) !== signature.type) throw new FormatError("a signature's type is one byte")
}

const fields = (message: Message) => [
  0,
  addressBytes(message.to),
  addressBytes(message.from),
  message.nonce,
  encodeAmount(message.value),
  message.gasLimit,
  encodeAmount(message.gasFeeCap),
  encodeAmount(message.gasPremium),
  message.method,
  message.params,
]

/**
 * The message as the chain stores it. A BLS message is stored without its signature.
 *
 * @example
 * encodeMessage(signed) instanceof Uint8Array // true
 */
export function encodeMessage({ message, signature }: SignedMessage): Uint8Array {
  checkMessage({ message, signature })
  if (signature.type === SIGNATURE.bls) return encodeCbor(fields(message))
  return encodeCbor([fields(message), concatBytes(Uint8Array.of(signature.type), signature.data)])
}

/** The length of a CBOR integer, or of what comes before that many bytes. */
const headSize = (n: number | bigint) => (n < 24 ? 1 : n < 2 ** 8 ? 2 : n < 2 ** 16 ? 3 : n < 2 ** 32 ? 5 : 9)
const bytesSize = (length: number) => headSize(length) + length
const amountSize = (amount: bigint) => bytesSize(amount ? 1 + Math.ceil(amount.toString(16).length / 2) : 0)

function messageSize({ message, signature }: SignedMessage): number {
  const { to, from, nonce, value, gasLimit, gasFeeCap, gasPremium, method, params } = message
  const strings = bytesSize(addressBytes(to).length) + bytesSize(addressBytes(from).length) + bytesSize(params.length)
  const amounts = amountSize(value) + amountSize(gasFeeCap) + amountSize(gasPremium)
  const unsigned = 2 + strings + amounts + headSize(nonce) + headSize(gasLimit) + headSize(method)
  return signature.type === SIGNATURE.bls ? unsigned : 1 + unsigned + bytesSize(1 + signature.data.length)
}

/** The bytes that messages take as the chain stores them. They are counted, since encoding them is slow. */
export const storedSize = (messages: readonly SignedMessage[]): number =>
  messages.reduce((sum, message) => sum + messageSize(message), 0)

/** Messages with the same slot are rivals: only one of them can be executed. */
export const nonceKey = ({ from, nonce }: Message): string => `${from.slice(1)}:${nonce}`

/**
 * The CID by which Filecoin knows a message.
 *
 * @example
 * messageCid(signed).startsWith('bafy2bzace') // true
 */
export const messageCid = (signed: SignedMessage): Cid => cidOf(encodeMessage(signed))

const CborAddress = CborBytes.transform(decodeAddress)
const CborUint64 = CborInteger.refine(isUint64)

const Fields = z.tuple([
  z.literal(0),
  CborAddress,
  CborAddress,
  CborUint64,
  CborAmount,
  CborUint64,
  CborAmount,
  CborAmount,
  CborUint64,
  CborBytes,
])
const Stored = z.union([
  z.tuple([Fields, CborBytes]),
  Fields.transform((unsigned) => [unsigned, Uint8Array.of(SIGNATURE.bls)] as const),
])

/**
 * The message that these stored bytes spell. It does not throw for other bytes: they give undefined.
 *
 * @example
 * decodeMessage(encodeMessage(signed)) // signed
 * decodeMessage(Uint8Array.of(1)) // undefined
 */
export function decodeMessage(cbor: Uint8Array, prefix: Prefix = 'f'): SignedMessage | undefined {
  const stored = tryCbor(Stored, cbor)
  if (!stored) return undefined
  const [[, recipient, sender, nonce, value, gasLimit, gasFeeCap, gasPremium, method, params], signature] = stored
  const to = formatAddress(recipient, prefix)
  const from = formatAddress(sender, prefix)
  return {
    message: { to, from, nonce, value, gasLimit, gasFeeCap, gasPremium, method, params },
    signature: { type: signature[0] ?? 0, data: signature.subarray(1) },
  }
}
