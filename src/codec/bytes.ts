import * as base64 from '@exodus/bytes/base64.js'
import * as hex from '@exodus/bytes/hex.js'
import { latin1fromString } from '@exodus/bytes/single-byte.js'
import type { Hex } from 'viem'
import { FormatError } from './error.ts'

export type { Hex }

export const EMPTY: Uint8Array = new Uint8Array()

/** Not by ox or noble, which on Node 20 take ten times as long for large values. */
export const toHex = (bytes: Uint8Array): Hex => `0x${hex.toHex(bytes)}`

export function fromHex(text: Hex): Uint8Array {
  try {
    if (/^0x/i.test(text)) return hex.fromHex(text.slice(2))
  } catch {}
  throw new FormatError('expected 0x and an even number of hex digits')
}

export const toBase64 = (bytes: Uint8Array): string => base64.toBase64(bytes)

/** By `atob`, which takes line breaks as Lotus does. */
export const fromBase64 = (text: string): Uint8Array => latin1fromString(atob(text))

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
  return hex.fromHex(digits.padStart(Math.max(size * 2, digits.length + (digits.length % 2)), '0'))
}
