import { LRUCache } from 'lru-cache'
import { createSingleFlight } from '../support/async.ts'
import type { Runtime } from '../support/runtime.ts'
import { weigh } from './format.ts'
import type { SharedTier } from './index.ts'
import { type Sharing, shareThrough } from './sharing.ts'

/** One kind of value that never changes under its id. Callers must not change what they get. */
export interface CacheNamespace<T> {
  /** The value from memory, from the shared tier, or made once for all who are waiting. A failure is not kept. */
  get(id: string, make: () => Promise<T>): Promise<T>
  /** The value if some tier has it. */
  find(id: string): Promise<T | undefined>
  /** The value if memory has it. */
  peek(id: string): T | undefined
  put(id: string, value: T): void
}

export interface NamespaceOptions<T> {
  /** Without it the values stay in this process. */
  share?: Sharing<T>
  /** False for values that their user keeps in a form of its own. */
  memory?: boolean
  /** Called when a value has been made or has come from the shared tier. */
  onLoad?(value: T): void
}

export interface Cache {
  namespace<T>(name: string, options?: NamespaceOptions<T>): CacheNamespace<T>
  /** @deprecated The released name of `namespace`. */
  shelf: Cache['namespace']
  bytes(): number
}

const ENTRY_OVERHEAD = 160

export function createCache(maxBytes: number, tier: SharedTier | undefined, runtime: Runtime): Cache {
  const memory = new LRUCache<string, NonNullable<unknown>>({
    maxSize: Math.floor(maxBytes),
    sizeCalculation: (value, key) => ENTRY_OVERHEAD + key.length + weigh(value),
  })

  function namespace<T>(
    name: string,
    { share, memory: inMemory = true, onLoad }: NamespaceOptions<T> = {},
  ): CacheNamespace<T> {
    const shared = tier && share && shareThrough(tier, name, share, runtime)
    const singleFlight = createSingleFlight<T>(runtime)

    function peek(id: string) {
      const value = memory.get(`${name}:${id}`) as T | undefined
      if (value !== undefined) runtime.meter.cache(name, 'memory')
      return value
    }

    function keep(id: string, value: T) {
      if (inMemory) memory.set(`${name}:${id}`, value as NonNullable<T>)
      onLoad?.(value)
      return value
    }

    function put(id: string, value: T) {
      shared?.write(id, value)
      keep(id, value)
    }

    async function load(id: string, make: () => Promise<T>) {
      const found = shared && (await shared.readOrClaim(id))
      runtime.meter.cache(name, found === undefined ? 'miss' : 'shared')
      if (found !== undefined) return keep(id, found)
      const making = make()
      if (shared) runtime.keepAlive(making.catch(() => shared.release(id)))
      const made = await making
      put(id, made)
      return made
    }

    return {
      peek,
      put,
      get(id, make) {
        const value = peek(id)
        return value === undefined ? singleFlight(id, () => load(id, make)) : Promise.resolve(value)
      },
      async find(id) {
        const value = peek(id)
        if (value !== undefined || !shared) return value
        const found = await shared.read(id)
        return found === undefined ? undefined : keep(id, found)
      },
    }
  }

  return { namespace, shelf: namespace, bytes: () => memory.calculatedSize }
}
