/** The codes of JSON-RPC 2.0 and EIP-1474, Geth's for a revert, EIP-7966's, and Lotus's for a null round and for any other error. */
export const CODE = {
  parse: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internal: -32603,
  invalidInput: -32000,
  notFound: -32001,
  unavailable: -32002,
  limitExceeded: -32005,
  lotus: 1,
  reverted: 3,
  receiptTimeout: 4,
  nullRound: 12,
} as const

interface RpcErrorDetails {
  data?: unknown
  cause?: unknown
  lotusMessage?: string | undefined
}

/**
 * An outcome that the code expects, and so has no stack trace. Capturing one takes longer than a cached answer, and
 * V8 retains the objects of its call frames for as long as the error is kept.
 */
export class ExpectedError extends Error {
  constructor(message?: string, options?: ErrorOptions) {
    const { stackTraceLimit } = Error
    Error.stackTraceLimit = 0
    super(message, options)
    Error.stackTraceLimit = stackTraceLimit
  }
}

/** An error whose code, message and data are meant for the client. Any other is logged and masked. */
export class RpcError extends ExpectedError {
  override name = 'RpcError'
  readonly code: number
  readonly data: unknown
  /** Lotus's words for the same thing. The filecoin dialect adds them, for software that was written against Lotus. */
  readonly lotusMessage: string | undefined

  constructor(code: number, message: string, { data, cause, lotusMessage }: RpcErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    this.data = data
    this.lotusMessage = lotusMessage
  }
}

/** One request has met a limit, or its client has gone. That says nothing of the node, nor of others who share its work. */
export class LimitError extends RpcError {
  override name = 'LimitError'

  constructor(message: string) {
    super(CODE.limitExceeded, message)
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))
