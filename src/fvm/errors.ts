// The ways out of a syscall. None is an Error, since a stack trace would take longer than most frames.

export const ERRNO = {
  illegalArgument: 1,
  illegalOperation: 2,
  limitExceeded: 3,
  insufficientFunds: 5,
  notFound: 6,
  invalidHandle: 7,
  illegalCid: 8,
  illegalCodec: 9,
  serialization: 10,
  forbidden: 11,
  bufferTooSmall: 12,
  readOnly: 13,
} as const

/** A failure that the actor is told of. */
export class SyscallError {
  readonly errno: number
  readonly message: string

  constructor(errno: number, message: string) {
    this.errno = errno
    this.message = message
  }
}

/** Ends the actor's frame. */
export class Exit {
  readonly code: number
  readonly message: string
  /** The handle of the block that it returns, or 0. */
  readonly handle: number

  constructor(code: number, message: string, handle = 0) {
    this.code = code
    this.message = message
    this.handle = handle
  }
}

/** Ends every frame up to the one that set the limit. */
export const OUT_OF_GAS = Object.freeze({ message: 'out of gas' })

export function fail(errno: number, message: string): never {
  throw new SyscallError(errno, message)
}
