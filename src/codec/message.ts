import { concatBytes } from '@noble/hashes/utils.js'
import { z } from 'zod'
import { addressBytes, decodeAddress, formatAddress, type Prefix, toFilecoinAddress } from './address.ts'
import { EMPTY, fromBigInt, type Hex, toBigInt } from './bytes.ts'
import { CborBytes, CborInteger, encodeCbor, tryCbor, wrapPayload } from './cbor.ts'
import { type Cid, cidOf } from './cid.ts'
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

/** The message as the chain stores it. */
export function encodeMessage({ message, signature }: SignedMessage): Uint8Array {
  if (signature.type === SIGNATURE.bls) return encodeCbor(fields(message))
  return encodeCbor([fields(message), concatBytes(Uint8Array.of(signature.type), signature.data)])
}

/** The bytes that messages take as the chain stores them. */
export const storedSize = (messages: readonly SignedMessage[]): number =>
  messages.reduce((sum, message) => sum + encodeMessage(message).length, 0)

/** Messages with the same slot are rivals: only one of them can be executed. */
export const nonceKey = ({ from, nonce }: Message): string => `${from.slice(1)}:${nonce}`

export const messageCid = (signed: SignedMessage): Cid => cidOf(encodeMessage(signed))

const Fields = z.tuple([
  z.literal(0),
  CborBytes,
  CborBytes,
  CborInteger,
  CborAmount,
  CborInteger,
  CborAmount,
  CborAmount,
  CborInteger,
  CborBytes,
])
const Stored = z.union([
  z.tuple([Fields, CborBytes]),
  Fields.transform((unsigned) => [unsigned, Uint8Array.of(SIGNATURE.bls)] as const),
])

/** The message that these stored bytes spell, or undefined if they are something else. */
export function decodeMessage(cbor: Uint8Array, prefix: Prefix = 'f'): SignedMessage | undefined {
  const stored = tryCbor(Stored, cbor)
  if (!stored) return undefined
  const [[, toBytes, fromBytes, nonce, value, gasLimit, gasFeeCap, gasPremium, method, params], signature] = stored
  const to = formatAddress(decodeAddress(toBytes), prefix)
  const from = formatAddress(decodeAddress(fromBytes), prefix)
  return {
    message: { to, from, nonce, value, gasLimit, gasFeeCap, gasPremium, method, params },
    signature: { type: signature[0] ?? 0, data: signature.subarray(1) },
  }
}
