import { toBase64 } from '../codec/bytes.ts'
import type { Settings } from '../settings/index.ts'
import { SettingError } from '../settings/index.ts'
import { unescaped } from '../support/index.ts'
import { NETWORKS } from './networks.ts'
import { parseQuota, type Quota } from './upstream/quota.ts'

/** Where a node is, and how to be let in. */
export interface Endpoint {
  /** Safe to show: no token, password, path or query. */
  name: string
  /** The http(s) URLs at which its API may be, the likeliest first. */
  urls: string[]
  /** Whether it was named by a ws(s) URL, and so may serve nothing else. */
  isSocket: boolean
  /** Where ChainNotify is, if not at the API's own URL. */
  socketUrl?: string
  /** What the settings state. */
  quota?: Quota | 'none'
  /** What a known provider is expected to allow. */
  presetQuota?: Quota
  headers: Record<string, string>
  /** Takes this endpoint's secrets out of words that came from it. */
  redact(text: string): string
}

const LOCAL_LOTUS = '127.0.0.1:1234'
const JWT = /^eyJ[\w-]*\.[\w-]+\.[\w-]+$/
/** A token is told from a host, a scheme or a user by what follows its colon, or by being a JWT. */
const LEADING_TOKEN = /^(?:[^:/]*(?=:(?:\/[a-z]|[a-z]+:\/\/))|eyJ[\w-]*\.[\w-]+\.[\w-]+(?=:))/i
const MULTIADDRESS = /^\/(ip4|ip6|dns[46]?)\/([^/]+)\/tcp\/(\d+)((?:\/(?:tls|https?|wss?))*)\/?$/
const LOCAL_HOST = /^([^.]+|[\d.]+)$/
const API_PATH = /\/rpc(\/v[012])?$/

function fromMultiaddress(address: string) {
  const [, kind, host, port, protocols = ''] = MULTIADDRESS.exec(address) ?? []
  if (!kind) throw new Error('a multiaddress looks like /ip4/127.0.0.1/tcp/1234/http')
  const scheme = (protocols.includes('ws') ? 'ws' : 'http') + (/tls|https|wss/.test(protocols) ? 's' : '')
  return parseUrl(`${scheme}://${kind === 'ip6' ? `[${host}]` : host}:${port}`)
}

function parseUrl(address: string) {
  if (!URL.canParse(address)) throw new Error('expected a URL such as http://127.0.0.1:1234/rpc/v1')
  const url = new URL(address)
  if (!/^(http|ws)s?:$/.test(url.protocol)) throw new Error('the scheme must be http, https, ws or wss')
  return url
}

/** Without a port, a machine nearby is taken for a Lotus and a domain for a provider. */
function fromBareHost(address: string) {
  const url = parseUrl(`http://${address}`)
  const port = /:(\d+)(?:[/?]|$)/.exec(address.replace(/^[^/]*@/, ''))?.[1]
  if (port === '443' || (!port && !LOCAL_HOST.test(url.hostname))) return parseUrl(`https://${address}`)
  if (!port) url.port = '1234'
  return url
}

function toUrl(address: string) {
  if (address.startsWith('/')) return fromMultiaddress(address)
  return /^[a-z][\w+]*:\/\//i.test(address) ? parseUrl(address) : fromBareHost(address)
}

/** Lotus's own tools add /rpc/v1 to any path, but providers also serve the API at paths of their own. */
function pathsFor(pathname: string) {
  const path = pathname.replace(/\/+$/, '')
  if (API_PATH.test(path)) return [...new Set([path.replace(API_PATH, '/rpc/v1'), path])]
  return path ? [pathname, `${path}/rpc/v1`] : ['/rpc/v1', '/']
}

function redactor(candidates: (string | undefined)[]) {
  const secrets = candidates
    .flatMap((secret) => (secret ? [secret, unescaped(secret), encodeURIComponent(secret)] : []))
    .sort((a, b) => b.length - a.length)
  return (text: string) => secrets.reduce((rest, secret) => rest.replaceAll(secret, '…'), text)
}

/** Reads a URL, a bare host, or an entry of FULLNODE_API_INFO. Errors never quote it, since it may hold a secret. */
export function parseEndpoint(given: string, defaultToken?: string): Endpoint {
  const info = given.replace(/^FULLNODE_API_INFO=/, '').replace(/^(["'])(.*)\1$/, '$2')
  const ownToken = LEADING_TOKEN.exec(info)?.[0]
  const url = toUrl(ownToken === undefined ? info : info.slice(ownToken.length + 1))
  const login = [url.username, url.password].map(unescaped)
  // Lotus refuses Basic authentication, so a token in a URL's credentials is sent as a token.
  const loginToken = login.find((part) => JWT.test(part))
  const basic = !loginToken && login.some(Boolean) ? toBase64(new TextEncoder().encode(login.join(':'))) : undefined
  const token = ownToken || loginToken || (basic || url.searchParams.has('token') ? undefined : defaultToken?.trim())
  if (token && !/^[!-~]+$/.test(token)) throw new Error('its token holds white space or other than ASCII')
  // A proxy's login takes the header, and Lotus reads a token from the query too.
  if (token && basic) url.searchParams.set('token', token)

  const origin = `${url.protocol.replace('ws', 'http')}//${url.host}`
  // Keys come in paths and queries too. Taking out short words would only garble the rest.
  const keys = `${url.pathname}${url.search}`.split(/[/?&=]/).filter((part) => part.length >= 8)
  const urls = pathsFor(url.pathname).map((path) => `${origin}${path}${url.search}`)
  const preset = Object.values(NETWORKS).find((network) => network.url === urls[0])
  return {
    name: url.host,
    urls,
    ...(preset && { socketUrl: preset.socketUrl }),
    ...(preset && !token && !basic && { presetQuota: preset.quota }),
    isSocket: url.protocol.startsWith('ws'),
    headers: basic || token ? { authorization: basic ? `Basic ${basic}` : `Bearer ${token}` } : {},
    redact: redactor([token, basic, url.password || url.username, ...url.searchParams.values(), ...keys]),
  }
}

/** What the settings name as upstreams, each as it was given. */
export function upstreamsOf({ upstream, network }: Settings): readonly string[] {
  return upstream.length ? [...new Set(upstream)] : [network ? NETWORKS[network].url : LOCAL_LOTUS]
}

/** The quotas that the settings state, by host. The one without a host is for all the rest. */
function statedQuotas({ upstreamQuota }: Settings) {
  try {
    const entries = upstreamQuota.map((entry) => /^(?:(.*)=)?(.*)$/.exec(entry)?.slice(1) ?? [])
    return new Map(entries.map(([host = '', text = '']) => [host.toLowerCase(), parseQuota(text)]))
  } catch (error) {
    throw new SettingError('upstreamQuota', (error as Error).message)
  }
}

export function endpointsOf(settings: Settings): Endpoint[] {
  const endpoints = upstreamsOf(settings).map((given, index, all) => {
    try {
      return parseEndpoint(given, settings.token)
    } catch (error) {
      throw new SettingError('upstream', `${all.length > 1 ? `number ${index + 1}: ` : ''}${(error as Error).message}`)
    }
  })
  const quotas = statedQuotas(settings)
  const stranger = [...quotas.keys()].some((host) => host && !endpoints.some(({ name }) => name === host))
  if (stranger) {
    const hosts = endpoints.map(({ name }) => name).join(', ')
    throw new SettingError('upstreamQuota', `expected the host of an upstream before "=": ${hosts}`)
  }
  return endpoints.map((endpoint, index) => {
    const isNameShared = endpoints.some((other) => other !== endpoint && other.name === endpoint.name)
    const quota = quotas.get(endpoint.name) ?? quotas.get('')
    return { ...endpoint, ...(isNameShared && { name: `${endpoint.name}#${index + 1}` }), ...(quota && { quota }) }
  })
}
