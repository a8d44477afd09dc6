import { SettingError } from '../settings/resolve.ts'

const ORIGIN = /^(?:([a-z][a-z\d+.-]*|\*):\/\/)?(\*$|\*\.)?([^\s/:*?#@[\]\\]*|\[[\da-f:.]+\])(?::(\d+|\*))?$/
const DEFAULT_PORTS: Record<string, string> = { http: '80', https: '443' }

/** The source of a regular expression for the Origin headers that an item of --cors-origins allows. */
function patternOf(given: string): string {
  const text = given.toLowerCase().replace(/\/\*$(?<!\/\/\*)|\/$/, '')
  const [, scheme = '*', wildcard, host, port] = ORIGIN.exec(text) ?? []
  const refuse = (problem: string) => new SettingError('corsOrigins', `${given} ${problem}`)
  if (host === undefined && /^(.*:\/\/)?[^/:][^/]*(?<!:)\/[^/]/.test(text))
    throw refuse('has a path, which browsers do not send; allow the whole site by leaving it out')
  if (wildcard !== '*' && !(host && URL.canParse(`http://${host}`)))
    throw refuse('is not an origin such as https://app.example.com, *.example.com or localhost:*')
  if (/^wss?$/.test(scheme)) throw refuse("is not a page's origin, which starts with http:// or https://")

  // Browsers send a name in Punycode, and leave the default port out.
  const name = host ? new URL(`http://${host}`).hostname.replace(/[^\w-]/g, '\\$&') : '[^/]+'
  const schemes = scheme === '*' ? Object.keys(DEFAULT_PORTS) : [scheme]
  const portIn = (own: string) => (port === '*' ? '(:\\d+)?' : port && port !== DEFAULT_PORTS[own] ? `:${port}` : '')
  const subdomains = wildcard === '*.' ? '([\\w-]+\\.)+' : ''
  return schemes.map((own) => `${own.replace(/[+.]/g, '\\$&')}://${subdomains}${name}${portIn(own)}`).join('|')
}

/** Gives the value of Access-Control-Allow-Origin for a page's origin, if it is allowed. */
export type OriginCheck = (origin: string | undefined) => string | undefined

export function createOriginCheck(origins: readonly string[]): OriginCheck {
  if (origins.includes('*')) return () => '*'
  // Sandboxed pages and local files send "null".
  const patterns = origins.map((origin) => (origin.toLowerCase() === 'null' ? 'null' : patternOf(origin)))
  const allowed = new RegExp(`^(?:${patterns.join('|')})$`, 'i')
  return (origin) => (origin && allowed.test(origin) ? origin : undefined)
}
