// One table of settings, from which flags, variables, Worker bindings, `--help` and the docs come.

import { DIALECTS } from '../codec/dialect.ts'
import { ungroup } from './numbers.ts'
import {
  choice,
  decimal,
  integer,
  list,
  problemWithKeys,
  type Setting,
  text,
  toggle,
  withoutDefault,
} from './setting.ts'

const MB = 1024 * 1024

const upstreamSettings = {
  upstream: list("A node's native API: an http(s) or ws(s) URL, or the form of FULLNODE_API_INFO", 'URL'),
  token: text('The API token for upstreams that name none themselves', 'TOKEN', undefined),
  network: choice(
    'Use a public endpoint of this network; with --upstream, leave out nodes of any other',
    ['mainnet', 'calibration'],
    undefined,
    { calibnet: 'calibration', calibrationnet: 'calibration' },
  ),
  upstreamTimeoutMs: integer('How long a node gets to answer', 12_000, { hint: 'MS' }),
  upstreamHeavyTimeoutMs: integer('The same for calls that execute or search', 120_000, { hint: 'MS' }),
  upstreamRetries: integer('How often a failed call goes round the upstreams again', 3, { min: 0, max: 10 }),
  upstreamConcurrency: integer('The most requests under way to one node, heavy ones apart', 16),
  upstreamHeavyConcurrency: integer('The most calls that execute or search on one node at a time', 8),
  upstreamQueue: integer('The most heavy calls that wait for one node; 16 times as many quick requests may', 1024, {
    min: 0,
  }),
  upstreamBatch: integer("The most calls in one request to a node; a node's lower limit is learnt", 256),
  upstreamQuota: list(
    "A provider's quota, such as 100/min, 30calls/s or none; HOST= before it names one upstream. Else it is learnt",
    'QUOTA',
    [],
    { prepare: ungroup },
  ),
  healthMs: integer('How often each upstream is checked', 3000, { hint: 'MS' }),
  maxLag: integer('How far a node may be behind another before it is left out', 2, { min: 0, hint: 'EPOCHS' }),
}

const serverSettings = {
  demo: toggle('Serve a recorded chain, with no node at all'),
  host: text('The address to listen on', 'ADDRESS', '127.0.0.1'),
  port: integer('The port to listen on; 0 takes a free one', 8545, { min: 0, max: 65535, hint: 'PORT' }),
  dialect: choice('The dialect of / and /rpc/v1', DIALECTS, 'filecoin'),
  processes: integer('Processes that share the port, to use several cores', 1, { max: 256 }),
  drainMs: integer('How long requests get to finish after SIGTERM', 25_000, { min: 0, hint: 'MS' }),
  maxHeadAgeMs: withoutDefault(
    integer(
      'The age of the head at which readiness fails; 0 is never. Unset, ten minutes on mainnet and calibration',
      0,
      { min: 0, hint: 'MS', isAge: true },
    ),
  ),
  logLevel: choice(
    'The least that is logged; debug shows every call',
    ['debug', 'info', 'warn', 'error', 'silent'],
    'info',
    { trace: 'debug', verbose: 'debug', warning: 'warn', err: 'error', fatal: 'error', off: 'silent', none: 'silent' },
  ),
  logFormat: choice('auto is text on a terminal and JSON elsewhere', ['auto', 'text', 'json'], 'auto', {
    pretty: 'text',
    plain: 'text',
  }),
}

const chainSettings = {
  cacheMb: integer('The bound of the memory cache, for each process', 256, { hint: 'MB' }),
  pollMs: integer('How often the head is polled where ChainNotify cannot be had', 500, { hint: 'MS' }),
  indexWindow: integer('The newest epochs, whose hashes, logs and accounts are indexed without Redis', 2880, {
    min: 0,
    hint: 'EPOCHS',
  }),
  indexFrom: withoutDefault(
    integer('The first epoch of the history in Redis; with it, a flush is an error and not an unknown hash', 0, {
      min: 0,
      hint: 'EPOCH',
    }),
  ),
  indexRate: integer('The most epochs a second that the index reads in the background', 100, { hint: 'EPOCHS' }),
  indexWaitMs: integer('How long a lookup waits for the index to fill', 3000, { min: 0, hint: 'MS' }),
  maxLogRange: integer(
    'The most epochs outside the index that eth_getLogs reads, and the most that match in it',
    2880,
    { hint: 'EPOCHS' },
  ),
  maxLogs: integer('The most logs in an answer that spans several blocks', 10_000),
  eventSearch: toggle("Let the node's event index say which tipsets of a wide log range to read", true),
  nativeEvents: toggle("Serve built-in actors' events as logs", false),
}

const traceSettings = {
  maxTraceRange: integer('The widest range of trace_filter', 2880, { hint: 'EPOCHS' }),
  maxTraces: integer('The most traces in an answer of trace_filter that spans several blocks', 10_000),
  traceFilterMs: integer('How long trace_filter goes on before it asks for a narrower range', 20_000, { hint: 'MS' }),
  traceConcurrency: integer('The tipsets or messages that the node is asked to trace at once', 4),
  maxOpcodeLogMb: integer('The largest opcode log in one answer', 24, { hint: 'MB' }),
}

const callSettings = {
  callGas: integer('The EVM gas that a request may use in the interpreter before the FVM takes over', 30_000_000, {
    min: 100_000,
    max: 200_000_000,
    hint: 'GAS',
  }),
  callReads: integer(
    'The accounts and slots that a request may read in the interpreter before the FVM takes over',
    5000,
  ),
  callTimeoutMs: integer('How long a request may run in the interpreter before the FVM takes over', 4000, {
    hint: 'MS',
  }),
  callsOnNode: toggle('Send every plain eth_call to the node, however near it is'),
}

const sendingSettings = {
  gasMargin: decimal('What eth_estimateGas multiplies the gas that a transaction needs by', 1.25, {
    max: 10,
    hint: 'FACTOR',
  }),
  txFeeCap: decimal('Refuse a transaction that may pay more FIL than this for gas; 0 sets no cap', 0, {
    min: 0,
    hint: 'FIL',
  }),
}

const followSettings = {
  filterTimeoutMs: integer('How long a filter lives without being polled', 900_000, { hint: 'MS', isAge: true }),
  maxFilters: integer('The most filters in the store', 10_000),
  maxFiltersPerClient: integer('The most filters of one client', 1000),
  maxSocketsPerClient: integer('The most WebSockets of one client, for each process', 10_000),
  maxSubscriptions: integer('The most subscriptions on one WebSocket', 1000),
  maxSocketCalls: integer('The most calls in flight on one WebSocket', 5000),
  maxSocketBufferBytes: integer('The most unsent notifications on a WebSocket before it is closed', 32 * MB, {
    hint: 'BYTES',
  }),
  pingMs: integer('How often WebSockets are pinged; one that stays silent that long is dropped', 30_000, {
    hint: 'MS',
  }),
}

const redisSettings = {
  redis: text('Share the cache, the index, filters and rate limits through this Redis', 'URL', undefined),
  redisTimeoutMs: integer('How long a read waits for Redis before it goes to the node', 250, { hint: 'MS' }),
}

const guardSettings = {
  maxBodyBytes: integer('The largest request body or WebSocket message', 5 * MB, { hint: 'BYTES' }),
  maxBatch: integer('The most calls in a batch', 1000),
  maxJsonDepth: integer('The deepest nesting of JSON in a call', 32, { min: 8, max: 1000 }),
  maxResponseBytes: integer('The largest answer to a call or a batch', 100 * MB, { hint: 'BYTES' }),
  requestMemoryMb: integer('The memory for requests and their answers, for each process', 128, { hint: 'MB' }),
  writeTimeoutMs: integer('How long a client may read nothing of an answer before it is dropped', 30_000, {
    hint: 'MS',
  }),
  apiKeys: list('Require one of these keys, as a bearer token, as ?token= or in the path', 'KEY', [], {
    problemWith: problemWithKeys,
  }),
  keysFile: text('A file of named keys, each with its own limits. SIGHUP reads it again', 'PATH', undefined),
  namedKeys: text('The text of such a file, as for a secret on Workers', 'TEXT', undefined),
  allowMethods: list('Serve only these methods; a * at the end matches any rest', 'METHOD', ['*']),
  nativeLookbackHours: integer("How far back Filecoin's native methods may ask; 0 is no limit", 24, {
    min: 0,
    hint: 'HOURS',
  }),
  corsOrigins: list('The origins whose pages may call the gateway, such as https://*.example.com', 'ORIGIN', ['*']),
  rateLimit: integer('The method cost that a client may spend in a minute; 0 is no limit', 0, { min: 0, hint: 'COST' }),
  trustedProxies: list('Believe X-Forwarded-For from these addresses or CIDR ranges', 'CIDR'),
}

const workerSettings = {
  subrequests: integer('On Workers: the subrequests that one request may make; 50 on the free plan', 10_000, {
    min: 10,
  }),
  shards: integer('On Workers: the Durable Objects that the shared store is spread over', 4, { max: 64 }),
  shardMb: integer('On Workers: the bound of the cache in each of those objects', 256, { max: 8000, hint: 'MB' }),
}

export const SETTINGS = {
  ...upstreamSettings,
  ...serverSettings,
  ...chainSettings,
  ...traceSettings,
  ...callSettings,
  ...sendingSettings,
  ...followSettings,
  ...redisSettings,
  ...guardSettings,
  ...workerSettings,
} satisfies Record<string, Setting<unknown>>

export type SettingName = keyof typeof SETTINGS
export type Settings = { readonly [Name in SettingName]: (typeof SETTINGS)[Name]['default'] }
/** Any setting may be left out, or given as the text of its flag. */
export type SettingsInput = { [Name in SettingName]?: Settings[Name] | string | undefined }

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[]

const COMMON: readonly SettingName[] = [
  'upstream',
  'token',
  'network',
  'demo',
  'host',
  'port',
  'apiKeys',
  'rateLimit',
  'corsOrigins',
  'redis',
  'cacheMb',
  'logLevel',
]

const SUBJECTS = {
  Upstreams: upstreamSettings,
  'The server': serverSettings,
  'Blocks, logs and the index': chainSettings,
  Traces: traceSettings,
  Calls: callSettings,
  Sending: sendingSettings,
  'Filters and subscriptions': followSettings,
  Redis: redisSettings,
  'Limits and access': guardSettings,
  'Cloudflare Workers': workerSettings,
}

/** Every setting once, as `--help` and the docs list them. */
export const SETTING_GROUPS: readonly { title: string; names: readonly SettingName[] }[] = [
  { title: 'What most people need', names: COMMON },
  ...Object.entries(SUBJECTS).map(([title, settings]) => ({
    title,
    names: SETTING_NAMES.filter((name) => name in settings && !COMMON.includes(name)),
  })),
]

export const flagOf = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)

export const variableOf = (name: string): string => `FEVM_GATEWAY_${flagOf(name).replaceAll('-', '_').toUpperCase()}`

/**
 * A setting that cannot be used. The message leaves its value out, since that may be a secret.
 *
 * @example
 * createGateway({ cacheMb: 0 }) // throws a SettingError that names --cache-mb
 */
export class SettingError extends Error {
  override name = 'SettingError'

  constructor(setting: SettingName, problem: string) {
    super(`--${flagOf(setting)} (${variableOf(setting)}): ${problem}`)
  }
}

/** Checks what is given and fills in the defaults. */
export function resolveSettings(input: SettingsInput = {}): Settings {
  const unknown = Object.keys(input).find((name) => !Object.hasOwn(SETTINGS, name))
  if (unknown) throw new TypeError(`there is no setting named ${unknown}`)
  const entries = SETTING_NAMES.map((name) => {
    const { schema, default: fallback } = SETTINGS[name]
    if (input[name] === undefined) return [name, fallback]
    const { data, error } = schema.safeParse(input[name])
    if (error) throw new SettingError(name, error.issues.map(({ message }) => message).join('; '))
    return [name, data]
  })
  return Object.fromEntries(entries)
}
