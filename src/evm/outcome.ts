import { decodeErrorResult } from 'viem/utils'
import { EMPTY, type Hex, toHex } from '../codec/bytes.ts'
import { CODE, RpcError } from '../support/errors.ts'

/** The FVM's exit codes that a call to a contract can end with. */
export const EXIT = {
  ok: 0,
  senderInvalid: 1,
  invalidReceiver: 5,
  insufficientFunds: 6,
  outOfGas: 7,
  illegalArgument: 16,
  forbidden: 18,
  unhandledMessage: 22,
  assertionFailed: 24,
  readOnly: 25,
  reverted: 33,
  invalidInstruction: 34,
  undefinedInstruction: 35,
  stackUnderflow: 36,
  stackOverflow: 37,
  illegalMemoryAccess: 38,
  badJump: 39,
  selfDestructFailed: 40,
} as const

/** How a call ended, wherever it ran. */
export interface Outcome {
  exitCode: number
  /** Return data, revert data, or the code that a constructor left. */
  output: Uint8Array
}

export const exited = (exitCode: number, output = EMPTY): Outcome => ({ exitCode, output })

// Geth's words where it has any, since clients match them.
const MESSAGES: Record<number, string> = {
  [EXIT.invalidReceiver]: 'no actor has the id in this address',
  [EXIT.insufficientFunds]: 'insufficient funds for transfer',
  [EXIT.outOfGas]: 'out of gas',
  [EXIT.illegalArgument]: 'illegal argument, such as contract code that is over 24,576 bytes or begins with 0xef',
  [EXIT.forbidden]: 'forbidden, such as a deployment from a contract or to an address that is taken',
  [EXIT.unhandledMessage]: 'this built-in actor takes no Ethereum calls',
  [EXIT.readOnly]: 'write protection',
  [EXIT.invalidInstruction]: 'invalid opcode: INVALID',
  [EXIT.undefinedInstruction]: 'invalid opcode: not defined on Filecoin',
  [EXIT.stackUnderflow]: 'stack underflow',
  [EXIT.stackOverflow]: 'stack limit reached 1024',
  [EXIT.illegalMemoryAccess]: 'memory or return data out of bounds',
  [EXIT.badJump]: 'invalid jump destination',
  [EXIT.selfDestructFailed]: 'self-destruct could not pay its beneficiary',
}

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
export function toCallError({ exitCode, output }: Outcome): RpcError {
  if (exitCode !== EXIT.reverted) {
    return new RpcError(
      CODE.invalidInput,
      MESSAGES[exitCode] ?? `the call failed with Filecoin's exit code ${exitCode}`,
    )
  }
  const data = toHex(output)
  const reason = revertReason(data)
  return new RpcError(CODE.reverted, `execution reverted${reason === undefined ? '' : `: ${reason}`}`, { data })
}
