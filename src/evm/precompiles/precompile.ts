import { decodeAddress, type FilecoinAddress } from '../../codec/address.ts'
import { toBigInt } from '../../codec/bytes.ts'
import { FormatError } from '../../codec/error.ts'
import { EXIT } from '../../codec/fvm.ts'
import type { SubcallRequest } from '../call.ts'
import type { Frame } from '../frame.ts'
import { exited, type Outcome } from '../outcome.ts'

/** It runs in its caller's frame, and on its gas. */
export type Precompile = (frame: Frame, request: SubcallRequest) => Promise<Outcome>

/** Unlike on Ethereum, it burns no gas. */
export const FAILED = exited(EXIT.illegalArgument)

/** Input is read as if zeros followed it. */
export function numberAt(input: Uint8Array, offset: number, size: number): bigint {
  const present = input.subarray(offset, offset + size)
  return toBigInt(present) << BigInt(8 * (size - present.length))
}

export const wordAt = (input: Uint8Array, index: number): bigint => numberAt(input, index * 32, 32)

/** Undefined if the bytes are no Filecoin address. */
export function readAddress(bytes: Uint8Array): FilecoinAddress | undefined {
  try {
    return decodeAddress(bytes)
  } catch (error) {
    if (error instanceof FormatError) return undefined
    throw error
  }
}
