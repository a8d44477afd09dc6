// The `Store` interface, its memory and Redis implementations, and the cache in front of them.

/** Bytes under keys, all of which expire. Every method rejects when the store cannot be reached. */
export interface Store {
  get(key: string): Promise<Uint8Array | undefined>
  set(key: string, value: Uint8Array, ttlMs: number): Promise<void>
  /** Writes `next` only if the key holds `expected`, atomically. Undefined stands for no value, in both. */
  swap(key: string, expected: Uint8Array | undefined, next: Uint8Array | undefined, ttlMs: number): Promise<boolean>
  /** Adds to a counter, which expires `ttlMs` after its first use, and returns the sum. */
  add(key: string, amount: number, ttlMs: number): Promise<number>
  /** Each call is billed, or opens a connection, so counts should be sent in batches. */
  readonly isCostly?: boolean
}

/** A tier behind the memory cache. With `swap`, replicas also agree on which of them makes a missing value. */
export type SharedTier = Pick<Store, 'get' | 'set'> & Partial<Pick<Store, 'swap'>>

export interface Storage {
  /** What cannot be rebuilt from the node: filters, counters, transactions just sent. */
  store: Store
  shared?: SharedTier
  /** For the index, whose history needs more than a Store offers. @internal */
  redis?: RedisClients
  /** Whether a store that is elsewhere answered the last command, and takes writes. Undefined before the first. */
  isHealthy?(): boolean | undefined
  close?(): Promise<void>
}

/** Redis, with a deadline on everything. Keys are given in full. */
export interface RedisClient {
  send(command: string, key: string, ...args: RedisArgument[]): Promise<unknown>
  /** The keys must be in one slot of a cluster. */
  run(script: string, keys: readonly string[], ...args: RedisArgument[]): Promise<unknown>
}

export type RedisArgument = string | number | Uint8Array

/** One connection under three deadlines: for what the node could give instead, for what it could not, and for bulk work. */
export type RedisClients = Record<'quick' | 'slow' | 'bulk', RedisClient> & { keyPrefix: KeyPrefix }

/** Gives the start of every key: the format's version and the chain's identity. */
export type KeyPrefix = () => Promise<string>

/** Raise it when a stored value changes its shape, and migrate what cannot be rebuilt. */
export const FORMAT_VERSION = 1

/** How a kind of value is written to the shared tier. `decode` throws on bytes that it cannot read. */
export interface Format<T> {
  encode(value: T): Uint8Array
  decode(bytes: Uint8Array): T
}

const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: false })

export const jsonFormat = <T>(): Format<T> => ({
  encode: (value) => encoder.encode(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(decoder.decode(bytes)),
})

export const textFormat: Format<string> = {
  encode: (text) => encoder.encode(text),
  decode: (bytes) => decoder.decode(bytes),
}

export const bytesFormat: Format<Uint8Array> = { encode: (bytes) => bytes, decode: (bytes) => bytes }
