import type { KeyPrefix, SharedTier } from '../../store/index.ts'
import { ignore } from '../../support/index.ts'
import { currentInvocation, perInvocation } from '../invocation.ts'
import { batched } from '../objects.ts'

const CACHE_NAME = 'fevm-gateway'
const CACHE_SECONDS = 7 * 24 * 3600
/** The Cache API takes a subrequest for each key, so it serves only the first tenth of a request's budget. */
const CACHE_API_SHARE = 0.1

const ownOrigin = perInvocation((): { origin?: string } => ({}))

/** Cloudflare asks that keys name the Worker's own host. An invocation that knows none goes without the Cache API. */
export function keyCacheApiOn(origin: string): void {
  ownOrigin().origin = origin
}

/** Puts this data centre's Cache API in front of the shared tier. Whichever fails counts as empty. */
export function behindCacheApi(shared: SharedTier, keyPrefix: KeyPrefix): SharedTier {
  async function withCache<T>(key: string, use: (cache: Cache, url: string) => Promise<T>): Promise<T | undefined> {
    const { origin } = ownOrigin()
    if (!origin) return undefined
    const url = `${origin}/${CACHE_NAME}/${encodeURIComponent((await keyPrefix()) + key)}`
    const invocation = currentInvocation()
    if (!invocation.affords(CACHE_API_SHARE)) return undefined
    return invocation.spend(async () => use(await caches.open(CACHE_NAME), url)).catch(ignore)
  }

  const readCache = (key: string) => withCache(key, async (cache, url) => (await cache.match(url))?.bytes())

  const writeCache = (key: string, value: Uint8Array) =>
    withCache(key, (cache, url) =>
      cache.put(url, new Response(value, { headers: { 'cache-control': `max-age=${CACHE_SECONDS}` } })),
    )

  async function readShared(key: string) {
    const value = await shared.get(key).catch(ignore)
    if (value) currentInvocation().keepAlive(writeCache(key, value))
    return value
  }

  // Keys pass each tier together, so that the misses still reach the node as one batch.
  const get = batched(async (keys: string[]) => {
    const cached = await Promise.all(keys.map(readCache))
    return Promise.all(keys.map((key, at) => cached[at] ?? readShared(key)))
  })

  return {
    ...shared,
    get,
    async set(key, value, ttlMs) {
      await Promise.all([shared.set(key, value, ttlMs), writeCache(key, value)])
    },
  }
}
