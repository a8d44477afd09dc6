import { concatBytes } from '@noble/hashes/utils.js'
import { LRUCache } from 'lru-cache'
import { base32 } from 'multiformats/bases/base32'
import { equals } from 'multiformats/bytes'
import { fromHex, type Hex, isUint64, toHex } from './bytes.ts'
import { FormatError } from './error.ts'
import { ACTOR_ID } from './fvm.ts'
import { blake } from './hash.ts'

/** `f` on mainnet, `t` elsewhere. */
export type Prefix = 'f' | 't'

export type FilecoinAddress =
  | { protocol: 0; id: bigint }
  | { protocol: 1 | 2 | 3; payload: Uint8Array }
  | { protocol: 4; namespace: bigint; payload: Uint8Array }

export const ZERO_ADDRESS: Hex = `0x${'0'.repeat(40)}`

const MASK = `0xff${'00'.repeat(11)}` as const
const CHECKSUM_BYTES = 4
const PAYLOAD_BYTES = { 1: 20, 2: 20, 3: 48 }
const MAX_SUBADDRESS_BYTES = 54
/** The FVM takes any id, and has given none this high. Lotus refuses to look up higher ones. */
export const MAX_ID = 2n ** 63n - 1n
const ETHEREUM_ADDRESS = /^0x[0-9a-f]{40}$/i
const SPELLING = /^[ft](?:0(\d{1,20})|([123])([a-z2-7]+)|4(\d{1,20})f([a-z2-7]+))$/

function encodeVarint(value: bigint): Uint8Array {
  const bytes = []
  for (; value >= 0x80n; value >>= 7n) bytes.push(Number(value & 0x7fn) | 0x80)
  return Uint8Array.from([...bytes, Number(value)])
}

function decodeVarint(bytes: Uint8Array): { value: bigint; rest: Uint8Array } {
  const length = bytes.subarray(0, 10).findIndex((byte) => byte < 0x80) + 1
  if (!length || (length > 1 && !bytes[length - 1])) throw new FormatError('malformed id in a Filecoin address')
  const value = bytes.subarray(0, length).reduceRight((sum, byte) => (sum << 7n) | BigInt(byte & 0x7f), 0n)
  return { value, rest: bytes.subarray(length) }
}

function checked(address: FilecoinAddress): FilecoinAddress {
  const fits =
    address.protocol === 0
      ? isUint64(address.id)
      : address.protocol === 4
        ? isUint64(address.namespace) && address.payload.length <= MAX_SUBADDRESS_BYTES
        : address.payload.length === PAYLOAD_BYTES[address.protocol]
  if (!fits) throw new FormatError(`wrong length for an f${address.protocol} address`)
  return address
}

export function checkEthereumAddress(address: Hex): Hex {
  if (!ETHEREUM_ADDRESS.test(address)) throw new FormatError('an Ethereum address has 20 bytes: 0x and 40 hex digits')
  return address
}

/**
 * The bytes of a Filecoin address, as messages and state hold them.
 *
 * @example
 * encodeAddress({ protocol: 0, id: 1034n }) // Uint8Array.of(0, 138, 8)
 */
export function encodeAddress(address: FilecoinAddress): Uint8Array {
  const protocol = Uint8Array.of(checked(address).protocol)
  if (address.protocol === 0) return concatBytes(protocol, encodeVarint(address.id))
  if (address.protocol === 4) return concatBytes(protocol, encodeVarint(address.namespace), address.payload)
  return concatBytes(protocol, address.payload)
}

/**
 * Reads a Filecoin address from its bytes.
 *
 * @example
 * decodeAddress(Uint8Array.of(0, 138, 8)) // { protocol: 0, id: 1034n }
 */
export function decodeAddress(bytes: Uint8Array): FilecoinAddress {
  const [protocol, body] = [bytes[0], bytes.subarray(1)]
  if (protocol === 1 || protocol === 2 || protocol === 3) return checked({ protocol, payload: body })
  if (protocol !== 0 && protocol !== 4) throw new FormatError('unknown Filecoin address protocol')
  const { value, rest } = decodeVarint(body)
  if (protocol === 4) return checked({ protocol, namespace: value, payload: rest })
  if (rest.length) throw new FormatError('wrong length for an f0 address')
  return checked({ protocol, id: value })
}

const checksum = (address: FilecoinAddress) => blake(encodeAddress(address), CHECKSUM_BYTES)

/**
 * The text of a Filecoin address.
 *
 * @example
 * formatAddress({ protocol: 0, id: 1034n }, 't') // 't01034'
 */
export function formatAddress(address: FilecoinAddress, prefix: Prefix = 'f'): string {
  if (prefix !== 'f' && prefix !== 't') throw new FormatError('the prefix of a Filecoin address is f or t')
  checked(address)
  if (address.protocol === 0) return `${prefix}0${address.id}`
  const body = base32.baseEncode(concatBytes(address.payload, checksum(address)))
  return `${prefix}${address.protocol}${address.protocol === 4 ? `${address.namespace}f` : ''}${body}`
}

function fromBase32(text: string): Uint8Array {
  try {
    return base32.baseDecode(text)
  } catch {
    throw new FormatError('wrong length or checksum in a Filecoin address')
  }
}

/**
 * Reads f0 to f4 with either prefix, and verifies the checksum.
 *
 * @example
 * parseAddress('f01034') // { protocol: 0, id: 1034n }
 */
export function parseAddress(text: string): FilecoinAddress {
  const match = SPELLING.exec(text.toLowerCase())
  if (!match) throw new FormatError('expected a Filecoin address: f or t, then a protocol from 0 to 4')
  const [, id, protocol, body, namespace, subaddress] = match
  if (id) return checked({ protocol: 0, id: BigInt(id) })
  const bytes = fromBase32(body ?? subaddress ?? '')
  const payload = bytes.subarray(0, -CHECKSUM_BYTES)
  const address = checked(
    namespace
      ? { protocol: 4, namespace: BigInt(namespace), payload }
      : { protocol: Number(protocol) as 1 | 2 | 3, payload },
  )
  if (!equals(checksum(address), bytes.subarray(-CHECKSUM_BYTES))) {
    throw new FormatError('wrong checksum in a Filecoin address')
  }
  return address
}

// A tipset names the same few addresses again and again, and each checksum is a hash.
const verified = new LRUCache<string, FilecoinAddress>({ max: 4096, memoMethod: (text) => parseAddress(text) })

export const addressBytes = (text: string): Uint8Array => encodeAddress(verified.memo(text))

/**
 * The Ethereum form of an actor id: 0xff, eleven zero bytes, the id.
 *
 * @example
 * maskId(1034) // '0xff0000000000000000000000000000000000040a'
 */
export function maskId(id: bigint | number): Hex {
  const isId = typeof id === 'bigint' ? isUint64(id) : Number.isSafeInteger(id) && id >= 0
  if (!isId) throw new FormatError('an actor id is a whole number from 0 to 2^64 - 1')
  return `${MASK}${id.toString(16).padStart(16, '0')}`
}

/**
 * The actor id in an Ethereum address, or undefined if it is not a masked id.
 *
 * @example
 * unmaskId('0xff0000000000000000000000000000000000040a') // 1034n
 */
export const unmaskId = (address: Hex): bigint | undefined =>
  checkEthereumAddress(address).toLowerCase().startsWith(MASK) ? BigInt(`0x${address.slice(MASK.length)}`) : undefined

/**
 * The Filecoin form of an Ethereum address: f0 for a masked id, and f410 for any other.
 *
 * @example
 * toFilecoinAddress('0xff0000000000000000000000000000000000040a') // 'f01034'
 */
export function toFilecoinAddress(address: Hex, prefix: Prefix = 'f'): string {
  const id = unmaskId(address)
  return formatAddress(
    id === undefined
      ? { protocol: 4, namespace: ACTOR_ID.addressManager, payload: fromHex(address) }
      : { protocol: 0, id },
    prefix,
  )
}

/**
 * The Ethereum form of an f0 or f410 address. Any other needs the chain's state, and gives undefined.
 *
 * @example
 * toEthereumAddress('f01034') // '0xff0000000000000000000000000000000000040a'
 */
export function toEthereumAddress(text: string): Hex | undefined {
  const address = verified.memo(text)
  if (address.protocol === 0) return maskId(address.id)
  if (address.protocol !== 4 || address.namespace !== ACTOR_ID.addressManager || address.payload.length !== 20)
    return undefined
  const hex = toHex(address.payload)
  return unmaskId(hex) === undefined ? hex : undefined
}
