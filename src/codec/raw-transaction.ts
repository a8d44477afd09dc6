import { concatBytes } from '@noble/hashes/utils.js'
import { Point, recoverPublicKey } from '@noble/secp256k1'
import rlp from 'rlp'
import { checkEthereumAddress } from './address.ts'
import { EMPTY, fromBigInt, fromHex, type Hex, toBigInt, toHex } from './bytes.ts'
import { FormatError, UnfitTransactionError } from './error.ts'
import { keccak } from './hash.ts'

export type Item = Uint8Array | Item[]

const EMPTY_STRING = 0x80
const EMPTY_LIST = 0xc0
const LONGEST_SHORT = 55

/** Where the content of the item at `at` starts and ends. */
function bounds(bytes: Uint8Array, at: number): { start: number; end: number } {
  const first = bytes[at] ?? 0
  if (first < EMPTY_STRING) return { start: at, end: at + 1 }
  const length = first - (first < EMPTY_LIST ? EMPTY_STRING : EMPTY_LIST)
  if (length <= LONGEST_SHORT) return { start: at + 1, end: at + 1 + length }
  const start = at + 1 + length - LONGEST_SHORT
  return { start, end: start + bytes.subarray(at + 1, start).reduce((sum, byte) => sum * 256 + byte, 0) }
}

/**
 * Decodes a list of so many strings or empty lists. The outline is checked first, since the library
 * takes quadratic time over deep nesting or many items.
 */
function decodeFlatList(bytes: Uint8Array, length: number): Item[] {
  const wrongShape = () => new FormatError(`rlp: expected a list of ${length} fields`)
  if ((bytes[0] ?? 0) < EMPTY_LIST) throw wrongShape()
  let count = 0
  for (let at = bounds(bytes, 0).start; at < bytes.length; at = bounds(bytes, at).end) {
    if (++count > length) throw wrongShape()
    if ((bytes[at] as number) > EMPTY_LIST) {
      throw new UnfitTransactionError(
        'accessList',
        'Filecoin takes no access list with entries, nor any other nested rlp list',
      )
    }
  }
  if (count < length) throw wrongShape()
  try {
    return rlp.decode(bytes) as Item[]
  } catch {
    throw new FormatError('rlp: malformed transaction')
  }
}

/** A signed Ethereum transaction. A legacy one has its gas price in both fees, and no chain id before EIP-155. */
export interface SignedTransaction {
  type: 0 | 2
  chainId: bigint | undefined
  nonce: bigint
  maxPriorityFeePerGas: bigint
  maxFeePerGas: bigint
  gas: bigint
  to: Hex | null
  value: bigint
  input: Uint8Array
  v: bigint
  r: bigint
  s: bigint
}

const CURVE_ORDER = Point.CURVE().n

export function checkTransaction(tx: SignedTransaction): void {
  const { type, chainId = 0n, nonce, maxPriorityFeePerGas, maxFeePerGas, gas, to, value, v, r, s } = tx
  if (type !== 0 && type !== 2)
    throw new UnfitTransactionError('type', 'transaction type not valid: Filecoin takes legacy and type 2')
  if ([chainId, nonce, maxPriorityFeePerGas, maxFeePerGas, gas, value, v, r, s].some((number) => number < 0n)) {
    throw new FormatError("a transaction's numbers cannot be negative")
  }
  if ((r | s) >> 256n) throw new FormatError('r and s have at most 32 bytes')
  if (to) checkEthereumAddress(to)
}

function unsignedFields(tx: SignedTransaction): Item[] {
  const fees = tx.type === 2 ? [tx.chainId ?? 0n, tx.nonce, tx.maxPriorityFeePerGas] : [tx.nonce]
  const numbers = [...fees, tx.maxFeePerGas, tx.gas].map((number) => fromBigInt(number))
  return [...numbers, tx.to ? fromHex(tx.to) : EMPTY, fromBigInt(tx.value), tx.input, ...(tx.type === 2 ? [[]] : [])]
}

function serialize(tx: SignedTransaction, tail: bigint[]): Uint8Array {
  checkTransaction(tx)
  const list = rlp.encode([...unsignedFields(tx), ...tail.map((number) => fromBigInt(number))])
  return tx.type === 2 ? concatBytes(Uint8Array.of(2), list) : list
}

/**
 * The signed bytes of a transaction, as eth_sendRawTransaction takes them.
 *
 * @example
 * encodeTransaction(tx) // rawBytes
 */
export const encodeTransaction = (tx: SignedTransaction): Uint8Array => serialize(tx, [tx.v, tx.r, tx.s])

/** The chain id that a legacy signature's `v` names, if any. */
export const chainIdOfV = (v: bigint): bigint | undefined => (v >= 35n ? (v - 35n) / 2n : undefined)

function bytesField(item: Item | undefined, name: string): Uint8Array {
  if (!(item instanceof Uint8Array)) throw new FormatError(`rlp: ${name} is a list`)
  return item
}

function numberField(item: Item | undefined, name: string, maxBytes = 32): bigint {
  const bytes = bytesField(item, name)
  if (bytes[0] === 0) throw new FormatError(`rlp: ${name} has leading zero bytes`)
  if (bytes.length > maxBytes) throw new FormatError(`rlp: ${name} is longer than ${maxBytes * 8} bits`)
  return toBigInt(bytes)
}

function commonFields([gas, to, value, input, v, r, s]: (Item | undefined)[]) {
  const recipient = bytesField(to, 'to')
  if (recipient.length && recipient.length !== 20) throw new FormatError('rlp: to is not an address of 20 bytes')
  return {
    gas: numberField(gas, 'gas', 8),
    to: recipient.length ? toHex(recipient) : null,
    value: numberField(value, 'value'),
    input: bytesField(input, 'input'),
    v: numberField(v, 'v'),
    r: numberField(r, 'r'),
    s: numberField(s, 's'),
  }
}

function decodeLegacy(raw: Uint8Array): SignedTransaction {
  const [nonce, gasPrice, ...rest] = decodeFlatList(raw, 9)
  const common = commonFields(rest)
  const price = numberField(gasPrice, 'gasPrice')
  const fees = { maxPriorityFeePerGas: price, maxFeePerGas: price }
  return { type: 0, chainId: chainIdOfV(common.v), nonce: numberField(nonce, 'nonce', 8), ...fees, ...common }
}

function decodeType2(body: Uint8Array): SignedTransaction {
  const [chainId, nonce, tip, feeCap, gas, to, value, input, accessList, ...signature] = decodeFlatList(body, 12)
  if (!Array.isArray(accessList)) throw new FormatError('rlp: the access list is not a list')
  return {
    type: 2,
    chainId: numberField(chainId, 'chainId'),
    nonce: numberField(nonce, 'nonce', 8),
    maxPriorityFeePerGas: numberField(tip, 'maxPriorityFeePerGas'),
    maxFeePerGas: numberField(feeCap, 'maxFeePerGas'),
    ...commonFields([gas, to, value, input, ...signature]),
  }
}

/**
 * Reads a transaction of type 2, EIP-155 or before. Whatever it accepts encodes back to the same bytes.
 *
 * @example
 * decodeTransaction(rawBytes).type // 2
 */
export function decodeTransaction(raw: Uint8Array): SignedTransaction {
  const [first] = raw
  if (first === undefined) throw new FormatError('rlp: the transaction is empty')
  if (first >= EMPTY_LIST) return decodeLegacy(raw)
  if (first === 2) return decodeType2(raw.subarray(1))
  throw new UnfitTransactionError(
    'type',
    `transaction type not valid: Filecoin takes legacy and type 2, not type ${first}`,
  )
}

/**
 * The address that signed a transaction, in lower case.
 *
 * @example
 * recoverSender(tx) // '0xdc8503efed4d6243d3ca4d51a53622e2ab6e1832'
 */
export function recoverSender(tx: SignedTransaction): Hex {
  const { type, chainId, v, r, s } = tx
  const parity = type === 2 ? v : chainId === undefined ? v - 27n : v - 35n - chainId * 2n
  const signed = serialize(tx, type === 0 && chainId !== undefined ? [chainId, 0n, 0n] : [])
  try {
    if ((parity === 0n || parity === 1n) && s <= CURVE_ORDER / 2n) {
      const signature = concatBytes(fromBigInt(parity, 1), fromBigInt(r, 32), fromBigInt(s, 32))
      const key = recoverPublicKey(signature, keccak(signed), { prehash: false })
      return toHex(keccak(Point.fromBytes(key).toBytes(false).subarray(1)).subarray(12))
    }
  } catch {}
  throw new UnfitTransactionError('signature', 'invalid sender: invalid transaction v, r, s values')
}
