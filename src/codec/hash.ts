import { blake2b } from '@noble/hashes/blake2.js'
import { keccak_256 } from '@noble/hashes/sha3.js'
import { type Hex, toHex } from './bytes.ts'

export const keccak = (bytes: Uint8Array): Uint8Array => keccak_256(bytes)

export const keccakHex = (bytes: Uint8Array): Hex => toHex(keccak_256(bytes))

export const blake = (bytes: Uint8Array, size = 32): Uint8Array => blake2b(bytes, { dkLen: size })
