import type { KeyPrefix, SharedTier, Store } from '../../store/index.ts'
import { type OpenStorage, storageOpener } from '../../store/open.ts'
import { connectRedis, type RedisConnection } from '../../store/redis/connection.ts'
import { span, within } from '../../support/index.ts'
import type { Env } from '../env.ts'
import { currentInvocation, perInvocation } from '../invocation.ts'
import { batched, callObject } from '../objects.ts'
import { behindCacheApi } from './cache-api.ts'
import { POSTPONED, type ShardOperation } from './shard.ts'

interface ShardLayout {
  /** Stores of different names share no object, so that one filling up evicts nothing from another. */
  name: string
  shards: number
  maxBytes: number
}

/** FNV-1a. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193)
  return hash >>> 8
}

const weigh = (operation: ShardOperation) =>
  operation.reduce<number>((bytes, part) => bytes + (part instanceof Uint8Array ? part.length : 32), 0)

/** A view would take the whole of its buffer along. */
const compact = (bytes: Uint8Array) => (bytes.length === bytes.buffer.byteLength ? bytes : bytes.slice())

/** A store spread over Durable Objects by key. What an invocation asks of one object in one turn is one subrequest. */
function createShardedStore(env: Env, keyPrefix: KeyPrefix, { name, shards, maxBytes }: ShardLayout): Store {
  const senders = span(0, shards - 1).map((shard) =>
    batched<ShardOperation, unknown>(
      (operations) => callObject(async () => env.SHARD.getByName(`${name}:${shard}`).run(operations, maxBytes)),
      weigh,
    ),
  )

  async function run<Result>(key: string, operationOn: (key: string) => ShardOperation): Promise<Result> {
    const send = senders[hashOf(key) % shards] as (typeof senders)[number]
    const result = await send(operationOn((await keyPrefix()) + key))
    return result === POSTPONED ? run(key, operationOn) : (result as Result)
  }

  return {
    get: (key) => run(key, (full) => ['get', full]),
    set: (key, value, ttlMs) => run(key, (full) => ['set', full, compact(value), ttlMs]),
    swap: (key, expected, next, ttlMs) => run(key, (full) => ['swap', full, expected, next, ttlMs]),
    add: (key, amount, ttlMs) => run(key, (full) => ['add', full, amount, ttlMs]),
  }
}

const CLOSE_MS = 1000

/** A socket cannot pass from one invocation to another, and an open one keeps a Durable Object from hibernating. */
function connectionsTo(url: string): () => RedisConnection {
  return perInvocation((invocation) => {
    const connecting = invocation.spend(async () => connectRedis(url))
    const close = () => connecting.then((connection) => connection.close())
    // workerd never collects a socket that is still closing when its invocation ends.
    invocation.defer(() => within(CLOSE_MS, close()))
    return {
      send(command, ...args) {
        const reply = connecting.then((connection) => connection.send(command, ...args))
        invocation.keepAlive(reply)
        return reply
      },
      close,
    }
  })
}

const MB = 1024 * 1024
const RECORD_BYTES = 32 * MB
/** A row holds up to 2 MB. */
const MAX_VALUE_BYTES = 1_900_000
/** The rest of a request's subrequests is kept for the node, without which it cannot be answered. */
const SHARD_SHARE = 0.5

function asCache(store: Store): SharedTier {
  const isAffordable = () => currentInvocation().affords(SHARD_SHARE)
  return {
    get: async (key) => (isAffordable() ? store.get(key) : undefined),
    async set(key, value, ttlMs) {
      if (value.length <= MAX_VALUE_BYTES && isAffordable()) await store.set(key, value, ttlMs)
    },
  }
}

/** The Cache API, and behind it Redis or else Durable Objects. */
export function storageOn(env: Env): OpenStorage {
  const open = storageOpener({
    connect: (url) => ({ connection: connectionsTo(url) }),
    own: (keyPrefix, { shards, shardMb }) => ({
      store: createShardedStore(env, keyPrefix, { name: 'records', shards, maxBytes: RECORD_BYTES }),
      shared: asCache(createShardedStore(env, keyPrefix, { name: 'cache', shards, maxBytes: shardMb * MB })),
    }),
  })
  return (keyPrefix, settings, runtime) => {
    // A connection lasts for one invocation, so it tells nothing of the store's health.
    const { shared, isHealthy: _, ...storage } = open(keyPrefix, settings, runtime)
    const store = { ...storage.store, isCostly: true }
    return { ...storage, store, ...(shared && { shared: behindCacheApi(shared, keyPrefix) }) }
  }
}
