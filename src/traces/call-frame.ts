import { type CallFrame, isCreate } from '../codec/trace/frame.ts'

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
