import { LRUCache } from 'lru-cache'
import { createSingleFlight, type Requester } from '../limits/index.ts'
import { messageOf, type Runtime, sleep } from '../support/index.ts'
import type { Format, SharedTier } from './index.ts'

/** The value itself if memory has it, so that a caller need not wait, and else a promise of it. */
export type Cached<T> = T | Promise<T>

export const whenLoaded = <T, U>(value: Cached<T>, use: (value: T) => Cached<U>): Cached<U> =>
  value instanceof Promise ? value.then(use) : use(value)

export interface Sharing<T> {
  format: Format<T>
  /** Worth waiting for while another replica makes it. */
  costly?: boolean
}

const TTL_MS = 7 * 24 * 3600 * 1000
const CLAIM = Uint8Array.of(1)
const CLAIM_MS = 2000
const CLAIM_POLL_MS = 20

/** One namespace's view of the shared tier. A tier that fails, or holds rubbish, counts as empty. */
function shareThrough<T>(tier: SharedTier, name: string, { format, costly }: Sharing<T>, runtime: Runtime) {
  const keyOf = (id: string) => `${name}:${id}`
  const claimOf = (id: string) => `claim:${name}:${id}`

  function report(error: unknown): undefined {
    runtime.log.debug({ namespace: name, error: messageOf(error) }, 'the shared cache was passed over')
  }

  async function read(id: string): Promise<T | undefined> {
    try {
      const bytes = await tier.get(keyOf(id))
      return bytes && format.decode(bytes)
    } catch (error) {
      return report(error)
    }
  }

  async function release(id: string) {
    if (costly) await tier.swap?.(claimOf(id), CLAIM, undefined, CLAIM_MS).catch(report)
  }

  return {
    read,
    release,
    /** The value, waiting briefly for a replica that is making it. Undefined means that this one should. */
    async readOrClaim(id: string): Promise<T | undefined> {
      for (const deadline = Date.now() + CLAIM_MS; ; ) {
        const value = await read(id)
        if (value !== undefined || !costly || Date.now() >= deadline) return value
        const isOurs = await tier.swap?.(claimOf(id), undefined, CLAIM, CLAIM_MS).catch(report)
        // The last holder may have written it and let go since we looked.
        if (isOurs) return read(id)
        // A tier that has no claims, or that fails, leaves each replica to make the value.
        if (isOurs === undefined) return undefined
        await sleep(CLAIM_POLL_MS)
      }
    },
    write(id: string, value: T): void {
      const writing = tier.set(keyOf(id), format.encode(value), TTL_MS).catch(report)
      runtime.keepAlive(writing.then(() => release(id)))
    },
  }
}

/** About how much memory plain data takes. */
function weigh(value: unknown): number {
  if (typeof value === 'string') return 24 + value.length
  if (typeof value === 'bigint') return 48
  if (typeof value !== 'object' || value === null) return 0
  if (value instanceof Uint8Array) return 200 + value.length
  let bytes = 48
  for (const member of Object.values(value)) bytes += 8 + weigh(member)
  return bytes
}

/** One kind of value that never changes under its id. Callers must not change what they get. */
export interface CacheNamespace<T> {
  /** The value from memory, from the shared tier, or made once for all who are waiting. A failure is not kept. */
  get(id: string, make: (all: Requester) => Promise<T>, requester?: Requester): Promise<T>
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
  /** For the one namespace whose ids, with no colon in them, are its keys in memory. That spares hashing a new string. */
  unprefixed?: boolean
  /** Called when a value has been made or has come from the shared tier. */
  onLoad?(value: T): void
}

export interface Cache {
  namespace<T>(name: string, options?: NamespaceOptions<T>): CacheNamespace<T>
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
    { share, memory: inMemory = true, unprefixed, onLoad }: NamespaceOptions<T> = {},
  ): CacheNamespace<T> {
    const shared = tier && share && shareThrough(tier, name, share, runtime)
    const singleFlight = createSingleFlight<T>(runtime)
    const keyOf = (id: string) => (unprefixed ? id : `${name}:${id}`)

    function peek(id: string) {
      const value = memory.get(keyOf(id)) as T | undefined
      if (value !== undefined) runtime.meter.cache(name, 'memory')
      return value
    }

    function keep(id: string, value: T) {
      if (inMemory) memory.set(keyOf(id), value as NonNullable<T>)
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
      get(id, make, requester) {
        const value = peek(id)
        if (value !== undefined) return Promise.resolve(value)
        return singleFlight(id, (all) => load(id, () => make(all)), requester)
      },
      async find(id) {
        const value = peek(id)
        if (value !== undefined || !shared) return value
        const found = await shared.read(id)
        return found === undefined ? undefined : keep(id, found)
      },
    }
  }

  return { namespace, bytes: () => memory.calculatedSize }
}
