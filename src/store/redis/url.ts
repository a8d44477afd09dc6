import { SettingError } from '../../settings/index.ts'

interface HostAndPort {
  host: string
  port: number
}

/** What a Redis URL says. */
export interface RedisTarget {
  kind: 'single' | 'sentinel' | 'cluster'
  tls: boolean
  addresses: [HostAndPort, ...HostAndPort[]]
  login: { username: string; password: string }
  sentinelLogin: { sentinelUsername: string; sentinelPassword: string }
  /** The name under which the sentinels know the master. */
  master: string
  db: number
}

// The URL class takes no list of hosts, and its errors repeat the password.
const FORM = /^redis(s)?(?:\+(sentinel|cluster))?:\/\/(?:([^:]*?)(?::(.*))?@)?([^@/?]+)([^@?]*)(?:\?([^@]*))?$/i
const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i
const SENTINEL_OPTIONS = ['sentinelUsername', 'sentinelPassword']

function refuse(problem: string): never {
  throw new SettingError('redis', problem)
}

function decode(text = '') {
  try {
    return decodeURIComponent(text)
  } catch {
    return refuse('write a % in the URL as %25')
  }
}

function parseHostAndPort(text: string, defaultPort: number): HostAndPort {
  const [, ipv6, name, port = defaultPort] = ADDRESS.exec(text) ?? []
  const host = ipv6 ?? name
  if (!host || Number(port) < 1 || Number(port) > 65_535) refuse('expected HOST or HOST:PORT')
  return { host, port: Number(port) }
}

/** HOST:PORT stands for redis://HOST:PORT. A lone word that reads as a switch is no host. */
function withScheme(text: string) {
  if (/^(true|false|on|off|yes|no|none|null|undefined|\d+)$/i.test(text)) return text
  return /^[\w+]+:\/\//.test(text) ? text.replace(/^(valkey|tcp(?=:))/i, 'redis') : `redis://${text}`
}

export function parseRedisUrl(given: string): RedisTarget {
  const url = withScheme(given.trim())
  const [, secure, suffix, username, password, hosts, path = '', query] = FORM.exec(url) ?? []
  if (!hosts)
    refuse('expected HOST:PORT, or a URL that starts with redis://, rediss://, redis+sentinel:// or redis+cluster://')
  const kind = (suffix?.toLowerCase() ?? 'single') as RedisTarget['kind']
  const addresses = hosts.split(',').map((text) => parseHostAndPort(text, kind === 'sentinel' ? 26_379 : 6379))
  if (kind === 'single' && addresses.length > 1) refuse('several hosts need redis+sentinel:// or redis+cluster://')

  const segments = path.split('/').filter(Boolean)
  const master = kind === 'sentinel' ? (segments.shift() ?? refuse("expected the master's name after the hosts")) : ''
  const db = segments.join('/') || '0'
  if (!/^\d{1,5}$/.test(db)) refuse("expected the database's number as the path")
  if (kind === 'cluster' && db !== '0') refuse('a cluster has only database 0')

  const options = new URLSearchParams(query?.replaceAll('+', '%2B'))
  if ([...options.keys()].some((name) => kind !== 'sentinel' || !SENTINEL_OPTIONS.includes(name)))
    refuse(`the only options are ${SENTINEL_OPTIONS.join(' and ')}, for redis+sentinel://`)

  return {
    kind,
    tls: Boolean(secure),
    addresses: addresses as RedisTarget['addresses'],
    // As redis-cli reads it, a lone word before the @ is the password.
    login:
      password === undefined
        ? { username: '', password: decode(username) }
        : { username: decode(username), password: decode(password) },
    sentinelLogin: {
      sentinelUsername: options.get('sentinelUsername') ?? '',
      sentinelPassword: options.get('sentinelPassword') ?? '',
    },
    master: decode(master),
    db: Number(db),
  }
}
