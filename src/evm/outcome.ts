import { decodeErrorResult } from 'viem/utils'
import { EMPTY, type Hex, toHex } from '../codec/bytes.ts'
import { EXIT, EXIT_TEXT } from '../codec/fvm.ts'
import { CODE, RpcError } from '../support/index.ts'

/** How a call ended, wherever it ran. */
export interface Outcome {
  exitCode: number
  /** Return data, revert data, or the code that a constructor left. */
  output: Uint8Array
  /** It reverted without data after a call within it ran out of gas, as a proxy does. */
  innerOutOfGas?: boolean
}

export const exited = (exitCode: number, output = EMPTY): Outcome => ({ exitCode, output })

const PANICS: Record<string, string> = {
  0: 'generic panic',
  1: 'assert(false)',
  17: 'arithmetic underflow or overflow',
  18: 'division or modulo by zero',
  33: 'enum overflow',
  34: 'invalid encoded storage byte array accessed',
  49: 'out-of-bounds array access; popping on an empty array',
  50: 'out-of-bounds access of an array or bytesN',
  65: 'out of memory',
  81: 'uninitialized function',
}

/** The text of Solidity's `Error(string)` or `Panic(uint256)`. */
export function revertReason(data: Hex): string | undefined {
  try {
    const { args } = decodeErrorResult({ data })
    const reason = args?.[0]
    if (typeof reason !== 'bigint') return String(reason)
    return PANICS[String(reason)] ?? `unknown panic code: 0x${reason.toString(16)}`
  } catch {
    return undefined
  }
}

/** A failed call as the error that clients expect. Only a revert has code 3, its data and the word `revert`. */
export function toCallError({ exitCode, output, innerOutOfGas }: Outcome): RpcError {
  if (exitCode !== EXIT.reverted) {
    const { call, geth } = EXIT_TEXT[exitCode] ?? {}
    return new RpcError(CODE.invalidInput, call ?? geth ?? `the call failed with Filecoin's exit code ${exitCode}`)
  }
  const data = toHex(output)
  const reason = innerOutOfGas ? 'an inner call ran out of gas' : revertReason(data)
  return new RpcError(CODE.reverted, `execution reverted${reason === undefined ? '' : `: ${reason}`}`, { data })
}
