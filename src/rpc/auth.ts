import ipaddr from 'ipaddr.js'
import type { Dialect } from '../codec/dialect.ts'
import { keccakHex } from '../codec/hash.ts'
import type { Caller } from '../methods/method.ts'
import type { Settings } from '../settings/index.ts'
import { SettingError } from '../settings/resolve.ts'
import { CODE, RpcError, unescaped } from '../support/index.ts'
import { createOriginCheck } from './origins.ts'

/** What is known of a request before its body is read. */
export interface RequestInfo {
  path: string
  /** With or without its question mark. */
  query?: string | undefined
  /** The address of the other end of the connection. */
  peer: string | undefined
  header(name: string): string | undefined
}

/** A request refused before its body is read, with the HTTP status that says so. */
export class HttpError extends RpcError {
  override name = 'HttpError'
  readonly status: 401 | 403 | 404 | 413

  constructor(status: HttpError['status'], message: string) {
    super(status === 413 ? CODE.limitExceeded : CODE.invalidRequest, message)
    this.status = status
  }
}

export const bodyTooLarge = ({ maxBodyBytes }: Settings): HttpError =>
  new HttpError(413, `request too large: the limit is ${maxBodyBytes} bytes (max-body-bytes)`)

/** A dialect, a key and Lotus's own path, each optional. Some clients add the last to whatever URL they are given. */
const ROUTE = /^(?:\/(ethereum|filecoin|rpc\/v[012]))?(?:\/([^/]+))??(?:\/+rpc\/v[012])?\/?$/

const digestOf = (key: string) => keccakHex(new TextEncoder().encode(key))

function parseRange(text: string) {
  if (ipaddr.isValidCIDR(text)) return ipaddr.parseCIDR(text)
  if (!ipaddr.isValid(text)) throw new SettingError('trustedProxies', `${text} is not an address or a CIDR range`)
  const address = ipaddr.process(text)
  return ipaddr.parseCIDR(`${address}/${address.kind() === 'ipv4' ? 32 : 128}`)
}

/** Some proxies add the port, and then brackets around an IPv6 address. */
function parseHop(text: string) {
  const bare = text.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
  return ipaddr.isValid(bare) ? ipaddr.process(bare) : undefined
}

export type Auth = ReturnType<typeof createAuth>

/** Decides who is calling, in which dialect, and whether they may. */
export function createAuth(settings: Settings) {
  // Comparing digests takes no longer for a guess that is nearly right.
  const keys = new Set(settings.apiKeys.map(digestOf))
  const proxies = settings.trustedProxies.map(parseRange)
  const allowOrigin = createOriginCheck(settings.corsOrigins)

  const isProxy = (hop: ipaddr.IPv4 | ipaddr.IPv6) =>
    proxies.some(([base, bits]) => base.kind() === hop.kind() && hop.match(base, bits))

  /** The nearest address that is not one of our proxies. Anything further off is the client's own claim. */
  function addressOf({ peer = 'unknown', header }: RequestInfo): string {
    if (!proxies.length && !peer.includes(':')) return peer
    let address = parseHop(peer)
    const hops = header('x-forwarded-for')?.split(',') ?? []
    while (address && isProxy(address) && hops.length) {
      const hop = parseHop(hops.pop() ?? '')
      if (!hop) break
      address = hop
    }
    // Whoever has one IPv6 address has the whole /64.
    if (address instanceof ipaddr.IPv6)
      return `${address.parts
        .slice(0, 4)
        .map((part) => part.toString(16))
        .join(':')}::`
    return address?.toString() ?? 'unknown'
  }

  /** The client that a key stands for. Throws unless it is one of ours. */
  function holderOf(pathKey: string | undefined, { header, query = '' }: RequestInfo): string {
    // Not URLSearchParams, which would read a key's + as a space.
    const inUrl = pathKey ?? /(?:^|[?&])token=([^&]+)/.exec(query)?.[1]
    const key = inUrl ? unescaped(inUrl) : /^bearer +(\S+)$/i.exec(header('authorization') ?? '')?.[1]
    const digest = key && digestOf(key)
    if (digest && keys.has(digest)) return `key-${digest.slice(2, 18)}`
    throw new HttpError(
      401,
      `${key ? 'unknown' : 'missing'} API key: send one as a bearer token, as ?token= or as the last part of the path`,
    )
  }

  function authenticate(request: RequestInfo): Caller {
    const [path, route, pathKey] = ROUTE.exec(request.path) ?? []
    if (!path || (pathKey && !keys.size))
      throw new HttpError(404, 'no such route: JSON-RPC is served at / and /ethereum')
    // Browsers do not apply CORS to WebSockets or to plain-text posts, so the origin is checked here.
    const origin = request.header('origin')
    if (origin && !allowOrigin(origin) && origin.replace(/^https?:\/\//, '') !== request.header('host')) {
      throw new HttpError(403, 'this origin may not call the gateway (cors-origins)')
    }
    const dialect: Dialect = route === 'ethereum' || route === 'filecoin' ? route : settings.dialect
    const client = keys.size ? holderOf(pathKey, request) : addressOf(request)
    return { dialect, client, isV0: path.includes('/rpc/v0') }
  }

  /** The CORS headers of a post's response. */
  function addCorsHeaders(origin: string | undefined, add: (name: string, value: string) => void): void {
    const allowed = allowOrigin(origin)
    if (allowed) add('access-control-allow-origin', allowed)
    if (allowed !== '*') add('vary', 'Origin')
  }

  return { authenticate, allowOrigin, addCorsHeaders }
}
