import type { SharedTier, Store } from '../../store/index.ts'
import { type OpenStorage, storageOpener } from '../../store/open.ts'
import { connectRedis, type RedisConnection } from '../../store/redis/connection.ts'
import { within } from '../../support/index.ts'
import type { Env } from '../env.ts'
import { currentInvocation, perInvocation } from '../invocation.ts'
import { behindCacheApi } from './cache-api.ts'
import { createShardedStore } from './shards.ts'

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
