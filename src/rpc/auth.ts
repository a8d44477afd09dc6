import ipaddr from 'ipaddr.js'
import type { Dialect } from '../codec/dialect.ts'
import type { Caller, Method } from '../methods/method.ts'
import type { Settings } from '../settings/index.ts'
import { SettingError } from '../settings/index.ts'
import { CODE, RpcError, unescaped } from '../support/index.ts'
import { digestOf, type Grant, grantOf, type OriginCheck, readKeys } from './keys.ts'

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

/** Decides who is calling, in which dialect, and what they may do. */
export interface Auth {
  requiresKey: boolean
  /** Throws an HttpError. */
  authenticate(request: RequestInfo): Caller
  /** What a caller may do under the present keys. Throws an HttpError if that is nothing. */
  grantTo(caller: Caller): Grant
  /** Puts another text of named keys in force. If that throws a SettingError, the old ones stay. */
  replaceKeys(namedKeys: string): void
  /** By any key's rule, since a preflight request carries none. */
  allowOrigin: OriginCheck
  /** The CORS headers of a post's response, as a new object. */
  corsHeaders(origin: string | undefined): Record<string, string>
}

export const requiresKey = ({ apiKeys, keysFile, namedKeys }: Settings): boolean =>
  apiKeys.length > 0 || keysFile !== undefined || namedKeys !== undefined

const badKey = (how: 'unknown' | 'missing') =>
  new HttpError(401, `${how} API key: send one as a bearer token, as ?token= or as the last part of the path`)

function keyIn(pathKey: string | undefined, { header, query = '' }: RequestInfo): string {
  // Not URLSearchParams, which would read a key's + as a space.
  const inUrl = pathKey ?? /(?:^|[?&])token=([^&]+)/.exec(query)?.[1]
  const key = inUrl ? unescaped(inUrl) : /^bearer +(\S+)$/i.exec(header('authorization') ?? '')?.[1]
  if (!key) throw badKey('missing')
  return key
}

export function createAuth(settings: Settings, methods: readonly Method[]): Auth {
  const hasKeys = requiresKey(settings)
  const usual = grantOf(settings, methods)
  const proxies = settings.trustedProxies.map(parseRange)
  let keys = readKeys(settings, methods)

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
    if (address instanceof ipaddr.IPv6) {
      const prefix = address.parts.slice(0, 4).map((part) => part.toString(16))
      return `${prefix.join(':')}::`
    }
    return address?.toString() ?? 'unknown'
  }

  function grantTo({ key, origin }: Caller): Grant {
    const grant = hasKeys ? key && keys.get(key) : usual
    if (!grant) throw badKey('unknown')
    // Browsers do not apply CORS to WebSockets or to plain-text posts, so the origin is checked here.
    if (origin && !grant.allowOrigin(origin))
      throw new HttpError(403, 'this origin may not call the gateway (cors-origins)')
    return grant
  }

  function authenticate(request: RequestInfo): Caller {
    const [path, route, pathKey] = ROUTE.exec(request.path) ?? []
    if (!path || (pathKey && !hasKeys)) throw new HttpError(404, 'no such route: JSON-RPC is served at / and /ethereum')
    const dialect: Dialect = route === 'ethereum' || route === 'filecoin' ? route : settings.dialect
    const key = hasKeys ? digestOf(keyIn(pathKey, request)) : undefined
    const page = request.header('origin')
    const origin = page && page.replace(/^https?:\/\//, '') !== request.header('host') ? page : undefined
    const client = (key && keys.get(key)?.client) ?? addressOf(request)
    const caller = { dialect, client, key, origin, isV0: path.includes('/rpc/v0') }
    grantTo(caller)
    return caller
  }

  function allowOrigin(origin: string | undefined) {
    const allowed = usual.allowOrigin(origin)
    if (allowed || !origin) return allowed
    return [...keys.values()].some((key) => key.allowOrigin(origin)) ? origin : undefined
  }

  return {
    requiresKey: hasKeys,
    authenticate,
    grantTo,
    replaceKeys(namedKeys) {
      keys = readKeys({ ...settings, namedKeys }, methods)
    },
    allowOrigin,
    corsHeaders(origin) {
      const allowed = allowOrigin(origin)
      const headers: Record<string, string> = allowed ? { 'access-control-allow-origin': allowed } : {}
      if (allowed !== '*') headers.vary = 'Origin'
      return headers
    },
  }
}
