type TransportErrorKind =
  /** No connection was made, so the node saw nothing. */
  | 'unreachable'
  /** What came back is not the answer to this request. */
  | 'broken'
  /** The answer is JSON-RPC, but not what the method gives. */
  | 'malformed'
  | 'timeout'
  /** The node is still at work on it, which is no fault. */
  | 'slow'
  /** The node asks for fewer requests, or its quota is used up. */
  | 'throttled'
  /** Not sent, as too many calls are waiting already. */
  | 'overloaded'
  /** Not sent, as the node failed while the call was waiting. */
  | 'withheld'

/** Why an upstream cannot be used, for whoever suggests a remedy. */
export type ProblemCode =
  | 'reach'
  | 'network'
  | 'broken'
  | 'plainPort'
  | 'tlsPort'
  | 'certificate'
  | 'certificateName'
  | 'redirect'
  | 'wrongPath'
  | 'refusedToken'
  | 'barred'
  | 'otherChain'
  | 'sync'
  | 'quota'

export interface Problem {
  code: ProblemCode
  message: string
}

interface TransportErrorDetails {
  code?: ProblemCode | undefined
  status?: number
  retryAfterMs?: number | undefined
  /** What the node or the network said. It may hold secrets. */
  upstreamMessage?: string
}

/** One node's failure to give a usable answer. The message is in our own words, and safe to show. */
export class TransportError extends Error {
  override name = 'TransportError'
  readonly kind: TransportErrorKind
  readonly details: TransportErrorDetails

  constructor(kind: TransportErrorKind, message: string, details: TransportErrorDetails = {}) {
    super(message)
    this.kind = kind
    this.details = details
  }
}

export const FEWER_REQUESTS = 'it asks for fewer requests'

export const throttled = (upstreamMessage?: string): TransportError =>
  new TransportError('throttled', FEWER_REQUESTS, upstreamMessage === undefined ? {} : { upstreamMessage })

/** A proxy that has given up on its node answers 503 or 504, and may add Retry-After. */
export const mayHaveArrived = ({ kind, details: { status = 0 } }: TransportError): boolean =>
  kind === 'broken' || kind === 'malformed' || kind === 'timeout' || status >= 500

const NOT_CONNECTED: [RegExp, ProblemCode, string][] = [
  [/^ECONNREFUSED$/, 'reach', 'the connection is refused'],
  [/^(ENOTFOUND|EAI_AGAIN)$/, 'network', 'its host name does not resolve'],
  [/^(E(HOST|NET)UNREACH|UND_ERR_CONNECT_TIMEOUT)$/, 'network', 'its host cannot be reached'],
  [/^ERR_TLS_CERT_ALTNAME_INVALID$/, 'certificateName', 'its TLS certificate is for another host'],
  [/CERT|^UNABLE_TO_VERIFY/, 'certificate', 'its TLS certificate is not trusted'],
  [/^(EPROTO|ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG))$/, 'plainPort', 'its port does not speak TLS'],
]

/** Goes by the error's code, since its message may quote the URL. */
export function toTransportError(error: unknown): TransportError {
  const cause = (error instanceof Error && error.cause) || error
  const code = String((cause as { code?: unknown } | null)?.code)
  const [, problem = 'broken', reason] = NOT_CONNECTED.find(([codes]) => codes.test(code)) ?? []
  return new TransportError(reason ? 'unreachable' : 'broken', reason ?? 'the connection broke', {
    code: problem,
    upstreamMessage: String(cause),
  })
}
