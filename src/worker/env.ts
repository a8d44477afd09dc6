import type { Hex } from '../codec/bytes.ts'
import type { Progress, WindowAnswer } from '../indexer/window.ts'
import type { Settings, SettingsInput } from '../settings/index.ts'
import { resolveSettings, SettingError } from '../settings/index.ts'
import { settingsFromVariables } from '../settings/variables.ts'
import { parseRedisUrl } from '../store/redis/url.ts'
import type { Family } from '../web/metrics/meter.ts'
import type { RemoteResult, RemoteSearch } from './follower/window.ts'
import type { Shard } from './storage/shard.ts'

/** What the edge may ask of the Follower, besides taking a WebSocket. */
export interface FollowerApi extends Rpc.DurableObjectBranded {
  search(searches: RemoteSearch[]): Promise<RemoteResult<WindowAnswer>[]>
  note(tipsets: [height: number, hashes: readonly Hex[]][]): Promise<void>
  progress(): Promise<Progress | undefined>
  metrics(): Promise<Family[]>
}

/** The bindings of wrangler.toml, and any FEVM_GATEWAY_* variables and secrets. */
export interface Env extends Record<string, unknown> {
  FOLLOWER: DurableObjectNamespace<FollowerApi>
  SHARD: DurableObjectNamespace<Shard>
}

const MB = 1024 * 1024

/** An isolate has 128 MB, and may hold the Follower's gateway as well as its own. */
const DEFAULTS: SettingsInput = {
  cacheMb: 16,
  maxBodyBytes: 2 * MB,
  maxResponseBytes: 16 * MB,
  requestMemoryMb: 16,
  // A stalled answer must end before the platform drops the work of a client that has gone.
  writeTimeoutMs: 15_000,
  maxOpcodeLogMb: 8,
  traceConcurrency: 2,
  // Of a request's six connections, one stays free for quick calls.
  upstreamHeavyConcurrency: 5,
  // Each request connects anew.
  redisTimeoutMs: 1000,
}

export function settingsOf(env: Env): Settings {
  const warn = (message: string) => console.warn({ level: 'warn', message })
  const settings = resolveSettings({ ...DEFAULTS, ...settingsFromVariables(env, { warn }) })
  // Redis is not connected to until a request needs it, and a failure then would pass for an outage.
  if (settings.redis) parseRedisUrl(settings.redis)
  if (settings.demo) throw new SettingError('demo', 'the recorded chain is served on Node only')
  if (!settings.upstream.length && !settings.network) {
    throw new SettingError('upstream', "a Worker needs the URL of a Filecoin node's API")
  }
  return settings
}
