type OutageKind =
  /** No connection was made, so the node saw nothing. */
  | 'unreachable'
  /** What came back is not the answer to this request. */
  | 'broken'
  /** The answer is JSON-RPC, but not what the method gives. */
  | 'malformed'
  | 'timeout'
  /** The node asks for fewer requests. */
  | 'throttled'
  /** Not sent, as too many calls are waiting already. */
  | 'overloaded'
  /** Not sent, as the node failed or asked for a pause while the call was waiting. */
  | 'withheld'

interface Particulars {
  status?: number
  retryAfterMs?: number | undefined
  /** What the node or the network said. It may hold secrets. */
  words?: string
}

/** One node's failure to give a usable answer. The message is in our own words, and safe to show. */
export class Outage extends Error {
  override name = 'Outage'
  readonly kind: OutageKind
  readonly particulars: Particulars

  constructor(kind: OutageKind, message: string, particulars: Particulars = {}) {
    super(message)
    this.kind = kind
    this.particulars = particulars
  }
}

export const mayHaveArrived = ({ kind }: Outage): boolean =>
  kind === 'broken' || kind === 'malformed' || kind === 'timeout'

const NOT_CONNECTED: [RegExp, string][] = [
  [/^ECONNREFUSED$/, 'the connection is refused'],
  [/^(ENOTFOUND|EAI_AGAIN)$/, 'its host name does not resolve'],
  [/^(E(HOST|NET)UNREACH|UND_ERR_CONNECT_TIMEOUT)$/, 'its host cannot be reached'],
  [/CERT|^UNABLE_TO_VERIFY/, 'its TLS certificate is not trusted'],
  [/^(EPROTO|ERR_SSL_WRONG_VERSION_NUMBER)$/, 'its port does not speak TLS'],
]

/** Goes by the error's code, since its message may quote the URL. */
export function networkOutage(error: unknown): Outage {
  const cause = (error instanceof Error && error.cause) || error
  const code = String((cause as { code?: unknown } | null)?.code)
  const reason = NOT_CONNECTED.find(([codes]) => codes.test(code))?.[1]
  return new Outage(reason ? 'unreachable' : 'broken', reason ?? 'the connection broke', { words: String(cause) })
}

/** Retry-After holds seconds or a date. */
export function retryAfterMs(header: string | null): number | undefined {
  if (!header) return undefined
  const ms = /^\d+(\.\d+)?$/.test(header.trim()) ? Number(header) * 1000 : Date.parse(header) - Date.now()
  return ms > 0 ? ms : undefined
}
