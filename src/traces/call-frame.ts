import type { Hex } from '../codec/bytes.ts'
import type { Execution } from '../codec/receipt.ts'

export const FRAME_TYPES = ['CALL', 'STATICCALL', 'DELEGATECALL', 'CREATE', 'CREATE2', 'SELFDESTRUCT'] as const
export type FrameType = (typeof FRAME_TYPES)[number]

/** A call in Ethereum's terms, of which every shape of trace is a view. Plain JSON, so that it can be stored. */
export interface CallFrame {
  type: FrameType
  from: Hex
  /** The callee, the owner of delegated code, the new contract or the beneficiary. A failed create has none. */
  to?: Hex
  /** A delegate call has that of its caller. */
  value: Hex
  input: Hex
  /** Return data, revert data, or the code that a constructor left. */
  output: Hex
  gas: Hex
  /** With that of its subcalls. */
  gasUsed: Hex
  ownGas: Hex
  exitCode: number
  calls: CallFrame[]
  /** For each log that it emitted, how many of its calls came first. */
  logs?: number[]
  /** The callee is a built-in actor, whose exit codes are not the EVM's. */
  isNative?: true
  /** It ended before it reached an actor. */
  isUnreached?: true
  isPrecompile?: true
}

/** What a block won for its miner, tips included. */
export interface Reward {
  author: Hex
  value: Hex
}

export const isCreate = ({ type }: Pick<CallFrame, 'type'>): boolean => type === 'CREATE' || type === 'CREATE2'

/** A transaction's top frame as its receipt has it, which counts the message's own cost and can fail after the call. */
export function withReceipt(frame: CallFrame, { transaction, gasUsed, exitCode }: Execution): CallFrame {
  const top = { ...frame, gas: transaction.gas, gasUsed, exitCode }
  if (exitCode === frame.exitCode) return top
  const { to: _created, ...unnamed } = top
  return { ...(isCreate(frame) ? unnamed : top), output: '0x' }
}

export const REVERTED = 33
const OUT_OF_GAS = 7
const FORBIDDEN = 18
/** Exit codes from here on come from an actor, and those below from the VM. */
export const FIRST_ACTOR_EXIT = 16

const NAMES: Record<number, string> = {
  1: 'SysErrSenderInvalid',
  2: 'SysErrSenderStateInvalid',
  3: 'SysErrReserved1',
  4: 'SysErrIllegalInstruction',
  5: 'SysErrInvalidReceiver',
  6: 'SysErrInsufficientFunds',
  8: 'SysErrReserved2',
  9: 'SysErrIllegalExitCode',
  10: 'SysFatal',
  11: 'SysErrMissingReturn',
  16: 'ErrIllegalArgument',
  17: 'ErrNotFound',
  18: 'ErrForbidden',
  19: 'ErrInsufficientFunds',
  20: 'ErrIllegalState',
  21: 'ErrSerialization',
  22: 'ErrUnhandledMessage',
  23: 'ErrUnspecified',
  24: 'ErrAssertionFailed',
  25: 'ErrReadOnly',
  26: 'ErrNotPayable',
}

/** Whose words a trace uses for a failure. */
export type ErrorStyle = 'lotus' | 'geth' | 'openEthereum'

const MESSAGES: Record<number, Partial<Record<ErrorStyle, string>>> = {
  6: { geth: 'insufficient balance for transfer', openEthereum: 'Insufficient balance for transfer' },
  [OUT_OF_GAS]: { lotus: 'out of gas', geth: 'out of gas', openEthereum: 'Out of gas' },
  25: { geth: 'write protection', openEthereum: 'Mutable Call In Static Context' },
  [REVERTED]: { lotus: 'Reverted', geth: 'execution reverted', openEthereum: 'Reverted' },
  34: { lotus: 'invalid instruction', geth: 'invalid opcode: INVALID', openEthereum: 'Bad instruction' },
  35: { lotus: 'undefined instruction', geth: 'invalid opcode: not defined', openEthereum: 'Bad instruction' },
  36: { lotus: 'stack underflow', geth: 'stack underflow', openEthereum: 'Stack underflow' },
  37: { lotus: 'stack overflow', geth: 'stack limit reached 1024 (1023)', openEthereum: 'Out of stack' },
  38: { lotus: 'illegal memory access', geth: 'return data out of bounds', openEthereum: 'Out of bounds' },
  39: { lotus: 'invalid jump destination', geth: 'invalid jump destination', openEthereum: 'Bad jump destination' },
  40: { lotus: 'self destruct failed', geth: 'self destruct failed', openEthereum: 'Self destruct failed' },
}

export const hasReverted = ({ exitCode, isNative }: CallFrame): boolean => exitCode === REVERTED && !isNative

/** `{ error }` for a frame that failed. A failure that Ethereum has no word for keeps Filecoin's. */
export function errorOf({ type, exitCode, isNative }: CallFrame, style: ErrorStyle): { error: string } | undefined {
  if (!exitCode) return undefined
  if (exitCode === FORBIDDEN && isCreate({ type }) && !isNative && style !== 'lotus') {
    return { error: 'contract address collision' }
  }
  const isVmError = exitCode < FIRST_ACTOR_EXIT
  const message = isVmError || !isNative ? MESSAGES[exitCode]?.[style] : undefined
  const name = NAMES[exitCode]
  return { error: message ?? `${isVmError ? 'vm' : 'actor'} error: ${name ? `${name}(${exitCode})` : exitCode}` }
}
