// API keys, and what each allows. The file of named keys has a line for each: NAME KEY, and then any OPTION=VALUE.

import type { Hex } from '../codec/bytes.ts'
import { keccakHex } from '../codec/hash.ts'
import type { Method } from '../methods/method.ts'
import { flagOf, resolveSettings, SettingError, type Settings } from '../settings/index.ts'
import { isKey, KEY_RULE } from '../settings/setting.ts'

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
  function portIn(own: string) {
    if (port === '*') return '(:\\d+)?'
    return port && port !== DEFAULT_PORTS[own] ? `:${port}` : ''
  }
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

/** What a caller may do. */
export interface Grant {
  /** For metrics and logs. Undefined where there are no keys. */
  name: string | undefined
  rateLimit: number
  methods: ReadonlySet<Method>
  allowOrigin: OriginCheck
}

export interface ApiKey extends Grant {
  /** Whom limits are counted against. Keys of one name share them, so that one can take over from another. */
  client: string
}

/** The settings that a key may have its own values of. */
const OPTIONS = ['rateLimit', 'allowMethods', 'corsOrigins'] as const
type Rules = Pick<Settings, (typeof OPTIONS)[number]>

/** It also keeps a name from passing for a key, where the two have been swapped. */
const MIN_KEY_LENGTH = 16
const NAME = /^[\w.-]{1,64}$/

/** Comparing digests takes no longer for a guess that is nearly right. */
export const digestOf = (key: string): Hex => keccakHex(new TextEncoder().encode(key))

export const namesOf = ({ name, aliases = [] }: Method): string[] => [name, ...aliases]

const matches = (pattern: string, name: string) =>
  pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern

/** A method that the allow-list names is allowed under all of its names. */
export function grantOf(rules: Rules, methods: readonly Method[]): Grant {
  const allowedBy = (pattern: string) =>
    methods.filter((method) => namesOf(method).some((name) => matches(pattern, name)))
  const mistaken = rules.allowMethods.find((pattern) => !allowedBy(pattern).length)
  if (mistaken) throw new SettingError('allowMethods', `no method matches ${mistaken}`)
  return {
    name: undefined,
    rateLimit: rules.rateLimit,
    // Whoever may begin a wait or open a channel may end it.
    methods: new Set([...rules.allowMethods, 'xrpc.cancel'].flatMap(allowedBy)),
    allowOrigin: createOriginCheck(rules.corsOrigins),
  }
}

/** No message repeats a word of the line that may be its key. */
function readLine([name = '', key = '', ...options]: string[], settings: Settings) {
  if (!NAME.test(name)) throw new Error('it must start with a name of letters, digits and - . _')
  if (!isKey(key)) throw new Error(`after the name comes the key, and ${KEY_RULE}`)
  if (key.length < MIN_KEY_LENGTH)
    throw new Error(`after the name comes the key, of ${MIN_KEY_LENGTH} characters or more`)
  const rules: Rules = { ...settings }
  const given = new Set<string>()
  for (const option of options) {
    const setting = OPTIONS.find((known) => option.startsWith(`${flagOf(known)}=`))
    if (!setting) throw new Error(`after the key may come ${OPTIONS.map((known) => `${flagOf(known)}=…`).join(', ')}`)
    if (given.has(setting)) throw new Error(`${flagOf(setting)} is given twice`)
    given.add(setting)
    const value = option.slice(option.indexOf('=') + 1)
    Object.assign(rules, { [setting]: resolveSettings({ [setting]: value })[setting] })
  }
  return { name, key, rules, isPlain: !options.length }
}

/** The keys of `apiKeys` and of `namedKeys`, by their digests. Throws a SettingError. */
export function readKeys(settings: Settings, methods: readonly Method[]): Map<Hex, ApiKey> {
  const { apiKeys, namedKeys, keysFile } = settings
  const usual = grantOf(settings, methods)
  const keys = new Map<Hex, ApiKey>()
  for (const digest of apiKeys.map(digestOf))
    keys.set(digest, { ...usual, name: 'unnamed', client: `key-${digest.slice(2, 18)}` })
  if (namedKeys === undefined) return keys

  const source = keysFile ? 'keysFile' : 'namedKeys'
  const unnamed = keys.size
  for (const [at, line] of namedKeys.split(/\r\n?|\n/).entries()) {
    const words = line
      .replace(/(^|\s)#.*/, '')
      .replace(/,\s+/g, ',')
      .trim()
      .split(/\s+/)
    if (!words[0]) continue
    try {
      const { name, key, rules, isPlain } = readLine(words, settings)
      if (keys.has(digestOf(key))) throw new Error('this key has been given before')
      keys.set(digestOf(key), { ...(isPlain ? usual : grantOf(rules, methods)), name, client: `name-${name}` })
    } catch (error) {
      throw new SettingError(source, `line ${at + 1}: ${(error as Error).message}`)
    }
  }
  // A file that is being written is empty for a moment.
  if (keys.size === unnamed) throw new SettingError(source, 'it holds no key')
  return keys
}
