// The FVM's constants: actor ids, method numbers and exit codes.

export const ACTOR_ID = { system: 0n, init: 1n, reward: 2n, addressManager: 10n, burntFunds: 99n } as const

/** The kinds of actor that can send a message, by the manifest's names. */
export const SENDER_KINDS: readonly string[] = ['account', 'ethaccount', 'placeholder']

/** Method numbers. Those below `firstPublic` mean something else for each kind of actor. */
export const METHOD = {
  send: 0n,
  construct: 1n,
  /** Contracts may not call the methods from 1 up to this one, and take none of them as a call. */
  firstPublic: 1024n,
  init: { exec: 2n, exec4: 3n },
  addressManager: { create: 2n, create2: 3n, createExternal: 4n },
  miner: { applyRewards: 14n },
  evm: { resurrect: 2n, getBytecode: 3n, getBytecodeHash: 4n, delegate: 6n, invokeContract: 3844450837n },
} as const

export const isPrivateMethod = (method: bigint): boolean => method > METHOD.send && method < METHOD.firstPublic

export const EXIT = {
  ok: 0,
  senderInvalid: 1,
  senderStateInvalid: 2,
  illegalInstruction: 4,
  invalidReceiver: 5,
  insufficientFunds: 6,
  outOfGas: 7,
  illegalExitCode: 9,
  fatal: 10,
  missingReturn: 11,
  illegalArgument: 16,
  forbidden: 18,
  serialization: 21,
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

/** Why a send failed before any actor ran, as a contract is told it. */
export const SEND_ERROR = { insufficientFunds: -5, notFound: -6, readOnly: -13 } as const

/** Exit codes from here on come from an actor, and those below from the VM. */
export const FIRST_ACTOR_EXIT = 16

/** Whose error messages a trace uses. */
export type ErrorStyle = 'lotus' | 'geth' | 'openEthereum'

interface ExitText extends Partial<Record<ErrorStyle, string>> {
  /** Filecoin's name for the code. */
  name?: string
  /** The error of a failed call, where it is not the text of Geth's traces. */
  call?: string
}

/** What each exit code is called. Codes above 32 mean these things only for a contract. */
export const EXIT_TEXT: Readonly<Record<number, ExitText>> = {
  1: { name: 'SysErrSenderInvalid' },
  2: { name: 'SysErrSenderStateInvalid' },
  3: { name: 'SysErrReserved1' },
  4: { name: 'SysErrIllegalInstruction' },
  5: { name: 'SysErrInvalidReceiver', call: 'no actor has the id in this address' },
  6: {
    name: 'SysErrInsufficientFunds',
    geth: 'insufficient balance for transfer',
    openEthereum: 'Insufficient balance for transfer',
    call: 'insufficient funds for transfer',
  },
  7: { name: 'SysErrOutOfGas', lotus: 'out of gas', geth: 'out of gas', openEthereum: 'Out of gas' },
  8: { name: 'SysErrReserved2' },
  9: { name: 'SysErrIllegalExitCode' },
  10: { name: 'SysFatal' },
  11: { name: 'SysErrMissingReturn' },
  16: {
    name: 'ErrIllegalArgument',
    call: 'illegal argument, such as contract code that is over 24,576 bytes or begins with 0xef',
  },
  17: { name: 'ErrNotFound' },
  18: { name: 'ErrForbidden', call: 'forbidden, such as a deployment from a contract or to an address that is taken' },
  19: { name: 'ErrInsufficientFunds' },
  20: { name: 'ErrIllegalState' },
  21: { name: 'ErrSerialization' },
  22: { name: 'ErrUnhandledMessage', call: 'this built-in actor takes no Ethereum calls' },
  23: { name: 'ErrUnspecified' },
  24: { name: 'ErrAssertionFailed' },
  25: { name: 'ErrReadOnly', geth: 'write protection', openEthereum: 'Mutable Call In Static Context' },
  26: { name: 'ErrNotPayable' },
  33: { lotus: 'Reverted', geth: 'execution reverted', openEthereum: 'Reverted' },
  34: { lotus: 'invalid instruction', geth: 'invalid opcode: INVALID', openEthereum: 'Bad instruction' },
  35: {
    lotus: 'undefined instruction',
    geth: 'invalid opcode: not defined',
    openEthereum: 'Bad instruction',
    call: 'invalid opcode: not defined on Filecoin',
  },
  36: { lotus: 'stack underflow', geth: 'stack underflow', openEthereum: 'Stack underflow' },
  37: {
    lotus: 'stack overflow',
    geth: 'stack limit reached 1024 (1023)',
    openEthereum: 'Out of stack',
    call: 'stack limit reached 1024',
  },
  38: {
    lotus: 'illegal memory access',
    geth: 'return data out of bounds',
    openEthereum: 'Out of bounds',
    call: 'memory or return data out of bounds',
  },
  39: { lotus: 'invalid jump destination', geth: 'invalid jump destination', openEthereum: 'Bad jump destination' },
  40: {
    lotus: 'self destruct failed',
    geth: 'self destruct failed',
    openEthereum: 'Self destruct failed',
    call: 'self-destruct could not pay its beneficiary',
  },
}
