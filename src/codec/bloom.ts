import { LRUCache } from 'lru-cache'
import { fromHex, type Hex, toHex } from './bytes.ts'
import { FormatError } from './error.ts'
import { keccak } from './hash.ts'

export const BLOOM_BYTES = 256

export const EMPTY_BLOOM: Hex = `0x${'00'.repeat(BLOOM_BYTES)}`
/** Rules nothing out: the bloom of a block whose logs cannot be read. */
export const FULL_BLOOM: Hex = `0x${'ff'.repeat(BLOOM_BYTES)}`

function hashToBits(value: Hex): number[] {
  const digest = keccak(fromHex(value))
  return [0, 2, 4].map((at) => (((digest[at] as number) << 8) | (digest[at + 1] as number)) & 2047)
}

// Logs repeat their addresses and topics, and each goes into a receipt's bloom and a block's.
const known = new LRUCache<Hex, readonly number[]>({ max: 4096, memoMethod: hashToBits })

/** The three bits, counted from the right, that an address or a topic sets. */
export const bloomBits = (value: Hex): readonly number[] => known.memo(value)

/**
 * The 256-byte bloom filter of some logs, as in a receipt's `logsBloom`.
 *
 * @example
 * bloomOf([{ address: maskId(1034), topics: [] }]).length // 514
 */
export function bloomOf(logs: readonly { address: Hex; topics: readonly Hex[] }[]): Hex {
  if (!logs.length) return EMPTY_BLOOM
  if (logs.some(({ address, topics }) => address.length !== 42 || topics.some(({ length }) => length !== 66))) {
    throw new FormatError("a log's address has 20 bytes, and each topic 32")
  }
  const bloom = new Uint8Array(BLOOM_BYTES)
  const values = new Set(logs.flatMap(({ address, topics }) => [address, ...topics]))
  for (const value of values) {
    for (const bit of bloomBits(value)) {
      const at = BLOOM_BYTES - 1 - (bit >> 3)
      bloom[at] = (bloom[at] as number) | (1 << (bit & 7))
    }
  }
  return toHex(bloom)
}

export const hasBits = (bloom: Hex, bits: readonly number[]): boolean =>
  bits.every((bit) => Number.parseInt(bloom.charAt(bloom.length - 1 - (bit >> 2)), 16) & (1 << (bit & 3)))
