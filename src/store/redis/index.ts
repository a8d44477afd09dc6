import { EMPTY } from '../../codec/bytes.ts'
import type { Settings } from '../../settings/index.ts'
import type { Runtime } from '../../support/index.ts'
import type { KeyPrefix, RedisClient, Storage, Store } from '../index.ts'
import { createRedisClientFactory, isWrongType } from './client.ts'
import type { RedisConnection } from './connection.ts'
import { checksumOf, fromEnvelope, toEnvelope } from './envelope.ts'

/** Writes if the value starts with ARGV[1], and answers 1. If not, answers the value. Empty stands for none. */
export const SWAP = `
local held = redis.pcall('GET', KEYS[1])
if type(held) == 'table' and not held.err:find('WRONGTYPE') then return held end
if type(held) ~= 'string' then held = '' end
local expected, next, ttl = unpack(ARGV)
if held ~= expected and (expected == '' or held:sub(1, #expected) ~= expected) then return held end
if next == '' then redis.call('DEL', KEYS[1])
elseif ttl == '' then redis.call('SET', KEYS[1], next)
else redis.call('SET', KEYS[1], next, 'PX', ttl) end
return 1`

const ADD = `
local sum = redis.pcall('INCRBY', KEYS[1], ARGV[1])
if type(sum) ~= 'number' then
  if not sum.err:find('WRONGTYPE') and not sum.err:find('not an integer') then return sum end
  redis.call('SET', KEYS[1], ARGV[1])
  sum = tonumber(ARGV[1])
end
if redis.call('PTTL', KEYS[1]) < 0 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return sum`

const wholeMs = (ms: number) => Math.max(1, Math.ceil(ms))

/** Undefined if there is none. A key of another type gives an empty envelope, which is as corrupt as any. */
export async function readEnvelope(redis: RedisClient, key: string): Promise<Uint8Array | undefined> {
  try {
    return ((await redis.send('get', key)) as Uint8Array | null) ?? undefined
  } catch (error) {
    if (isWrongType(error)) return EMPTY
    throw error
  }
}

interface RedisStoreOptions {
  redis: RedisClient
  keyPrefix: KeyPrefix
  runtime: Runtime
}

/** Values in Redis, each in a checksummed envelope. One that is corrupt is dropped, and counts as absent. */
function createRedisStore({ redis, keyPrefix, runtime }: RedisStoreOptions): Store {
  async function drop(key: string): Promise<undefined> {
    runtime.log.warn({ kind: key.split(':')[3] }, 'a corrupt value was dropped from Redis')
    await redis.send('del', key)
  }

  async function read(key: string) {
    const envelope = await readEnvelope(redis, key)
    return envelope && ((await fromEnvelope(key, envelope)) ?? drop(key))
  }

  async function swap(key: string, expected: Uint8Array | undefined, next: Uint8Array | undefined, ttlMs: number) {
    const checksum = expected ? await checksumOf(key, expected) : ''
    const envelope = next ? await toEnvelope(key, next) : ''
    const attempt = () => redis.run(SWAP, [key], checksum, envelope, ttlMs) as Promise<1 | Uint8Array>
    const held = await attempt()
    if (held === 1) return true
    if (!held.length || (await fromEnvelope(key, held))) return false
    await drop(key)
    return !expected && (await attempt()) === 1
  }

  return {
    get: async (name) => read((await keyPrefix()) + name),
    async set(name, value, ttlMs) {
      const key = (await keyPrefix()) + name
      await redis.send('set', key, await toEnvelope(key, value), 'PX', wholeMs(ttlMs))
    },
    swap: async (name, expected, next, ttlMs) => swap((await keyPrefix()) + name, expected, next, wholeMs(ttlMs)),
    add: async (name, amount, ttlMs) =>
      Number(await redis.run(ADD, [(await keyPrefix()) + name], amount, wholeMs(ttlMs))),
  }
}

/** What cannot be had from the node instead is waited for this many times longer. */
const TIMEOUT_FACTOR = 4
const RECOVERY_MS = 10
const FILLING_MS = 30_000

/** `connection` is asked for each command, so it may give one connection for good, or one for each request. */
export function createRedisStorage(
  keyPrefix: KeyPrefix,
  { redisTimeoutMs }: Pick<Settings, 'redisTimeoutMs'>,
  runtime: Runtime,
  connection: () => RedisConnection,
): Required<Pick<Storage, 'store' | 'shared' | 'isHealthy' | 'redis'>> {
  const { clientWith, isHealthy } = createRedisClientFactory(connection, runtime)
  const waiting = (timeoutMs: number) => clientWith({ timeoutMs, recoveryMs: timeoutMs })
  const quick = clientWith({ timeoutMs: redisTimeoutMs, recoveryMs: RECOVERY_MS })
  const slow = waiting(TIMEOUT_FACTOR * redisTimeoutMs)
  const bulk = waiting(FILLING_MS)
  const shared = createRedisStore({ redis: quick, keyPrefix, runtime })
  const records = createRedisStore({ redis: slow, keyPrefix, runtime })

  return {
    // Counters are on the path of every rate-limited call.
    store: { ...records, add: shared.add },
    shared,
    isHealthy,
    redis: { quick, slow, bulk, keyPrefix },
  }
}
