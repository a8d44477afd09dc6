// A failed call in the words that clients expect.

import { decodeErrorResult } from 'viem/utils'
import { type Hex, toHex } from '../codec/bytes.ts'
import { EXIT, EXIT_TEXT } from '../codec/fvm.ts'
import type { Outcome } from '../evm/outcome.ts'
import { CODE, RpcError } from '../support/index.ts'

/** Solidity's panic codes, in Geth's words and in Lotus's. */
const PANICS: Record<string, [geth: string, lotus: string]> = {
  0: ['generic panic', 'Panic()'],
  1: ['assert(false)', 'Assert()'],
  17: ['arithmetic underflow or overflow', 'ArithmeticOverflow()'],
  18: ['division or modulo by zero', 'DivideByZero()'],
  33: ['enum overflow', 'InvalidEnumVariant()'],
  34: ['invalid encoded storage byte array accessed', 'InvalidStorageArray()'],
  49: ['out-of-bounds array access; popping on an empty array', 'PopEmptyArray()'],
  50: ['out-of-bounds access of an array or bytesN', 'ArrayIndexOutOfBounds()'],
  65: ['out of memory', 'OutOfMemory()'],
  81: ['uninitialized function', 'CalledUninitializedFunction()'],
}

/** Solidity's `Error(string)` or `Panic(uint256)`, in Geth's words and in Lotus's. */
function decodeRevert(data: Hex): [geth: string, lotus: string] | undefined {
  try {
    const reason = decodeErrorResult({ data }).args?.[0]
    if (typeof reason !== 'bigint') return [String(reason), `Error(${reason})`]
    const code = `0x${reason.toString(16)}`
    return PANICS[String(reason)] ?? [`unknown panic code: ${code}`, `Panic(${code})`]
  } catch {
    return undefined
  }
}

/** The text of Solidity's `Error(string)` or `Panic(uint256)`. */
export const revertReason = (data: Hex): string | undefined => decodeRevert(data)?.[0]

const OUT_OF_GAS = `out of gas (${EXIT.outOfGas})`

/** graph-node asks again for ever unless a failure has one of these phrases. */
const FINAL = /revert|invalid jump destination|invalid opcode|stack limit reached 1024|out of gas|stack underflow/
/** These are not the called code's doing, and clients must not take them for it. */
const NOT_THE_CALLEES: number[] = [EXIT.senderInvalid, EXIT.senderStateInvalid, EXIT.insufficientFunds, EXIT.fatal]

/** A failed call as the error that clients expect. Only REVERT has code 3 and data. */
export function toCallError({ exitCode, output, innerOutOfGas, backtrace }: Outcome): RpcError {
  if (exitCode !== EXIT.reverted) {
    const { call, geth, name } = EXIT_TEXT[exitCode] ?? {}
    const exit = `exit=[${name ? `${name}(${exitCode})` : exitCode}]`
    const vmError = backtrace || (exitCode === EXIT.outOfGas && OUT_OF_GAS)
    const lotusMessage = `message execution failed (${exit}${vmError ? `, vm error=[${vmError}]` : ''})`
    const why = call ?? geth ?? `the call failed with Filecoin's exit code ${exitCode}`
    const message = FINAL.test(why) || NOT_THE_CALLEES.includes(exitCode) ? why : `${why}; its changes were reverted`
    return new RpcError(CODE.invalidInput, message, { lotusMessage })
  }
  const data = toHex(output)
  const [reason, lotusReason = output.length ? data : 'none'] = innerOutOfGas
    ? ['an inner call ran out of gas']
    : (decodeRevert(data) ?? [])
  const vmError = backtrace || `contract reverted (${exitCode})${innerOutOfGas ? `, ${OUT_OF_GAS}` : ''}`
  const lotusMessage = `message execution failed (exit=[${exitCode}], revert reason=[${lotusReason}], vm error=[${vmError}])`
  return new RpcError(CODE.reverted, `execution reverted${reason === undefined ? '' : `: ${reason}`}`, {
    data,
    lotusMessage,
  })
}
