import { hexToBytes } from '@noble/hashes/utils.js'
import type { Hex } from 'viem'
import { FormatError } from './error.ts'

export type { Hex }

export const EMPTY: Uint8Array = new Uint8Array()

const ascii = new TextDecoder()
const DIGITS = new TextEncoder().encode('0123456789abcdef')
const MAX_SCRATCH_BYTES = 1 << 20
let scratch = new Uint8Array(1024)

/** Workers and newer Nodes have it. */
const { toHex: nativeHex } = Uint8Array.prototype as { toHex?(): string }
const NATIVE_FROM_BYTES = 1024

/** Decoded in one piece: text built by concatenation takes many times the memory while it is cached. */
export function toHex(bytes: Uint8Array): Hex {
  if (nativeHex && bytes.length >= NATIVE_FROM_BYTES) return `0x${nativeHex.call(bytes)}`
  const length = 2 + bytes.length * 2
  const text = length > scratch.length ? new Uint8Array(length) : scratch
  if (length <= MAX_SCRATCH_BYTES) scratch = text
  text[0] = 0x30
  text[1] = 0x78
  for (let i = 0; i < bytes.length; i++) {
    const byte = bytes[i] as number
    text[2 + i * 2] = DIGITS[byte >> 4] as number
    text[3 + i * 2] = DIGITS[byte & 15] as number
  }
  return ascii.decode(text.subarray(0, length)) as Hex
}

export function fromHex(hex: Hex): Uint8Array {
  try {
    if (/^0x/i.test(hex)) return hexToBytes(hex.slice(2))
  } catch {}
  throw new FormatError('expected 0x and an even number of hex digits')
}

/** A number as JSON-RPC spells it: hex without leading zeros. */
export const quantity = (value: number | bigint): Hex => `0x${value.toString(16)}`

/** A number as 32 bytes of hex. */
export const word = (value: number | bigint): Hex => `0x${value.toString(16).padStart(64, '0')}`

export const isUint64 = (value: bigint): boolean => BigInt.asUintN(64, value) === value

export const toBigInt = (bytes: Uint8Array): bigint => (bytes.length ? BigInt(toHex(bytes)) : 0n)

/** Big-endian, in the fewest bytes that hold the value unless `size` asks for more. */
export function fromBigInt(value: bigint, size = 0): Uint8Array {
  if (value < 0n) throw new FormatError('expected a number that is not negative')
  const digits = value ? value.toString(16) : ''
  return hexToBytes(digits.padStart(Math.max(size * 2, digits.length + (digits.length % 2)), '0'))
}

export function fromBase64(text: string): Uint8Array {
  const binary = atob(text)
  const bytes = new Uint8Array(binary.length)
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i)
  return bytes
}

export function toBase64(bytes: Uint8Array): string {
  let binary = ''
  for (let at = 0; at < bytes.length; at += 4096) binary += String.fromCharCode(...bytes.subarray(at, at + 4096))
  return btoa(binary)
}
