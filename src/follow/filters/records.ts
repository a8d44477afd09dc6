import { jsonFormat } from '../../store/format.ts'
import type { Store } from '../../store/index.ts'
import { CODE, RpcError } from '../../support/errors.ts'

/** A value as it was read, with the means to change it if nobody else has since. */
export interface Versioned<T> {
  value: T | undefined
  replace(next: T | undefined, ttlMs: number): Promise<boolean>
}

/** For `.catch` on a call to the store, whose own words may name its address. */
export function storeIsDown(cause: unknown): never {
  throw new RpcError(CODE.unavailable, 'filters are unavailable: their store cannot be reached; try again', { cause })
}

/** JSON records that change by compare-and-set. One that cannot be read counts as absent. */
export function createJsonRecords<T>(store: Store, isWhole: (value: T) => boolean) {
  const { encode, decode } = jsonFormat<T>()

  function parse(bytes: Uint8Array) {
    try {
      const value = decode(bytes)
      return isWhole(value) ? value : undefined
    } catch {
      return undefined
    }
  }

  return {
    create: (key: string, value: T, ttlMs: number): Promise<void> =>
      store.set(key, encode(value), ttlMs).catch(storeIsDown),
    async read(key: string): Promise<Versioned<T>> {
      const bytes = await store.get(key).catch(storeIsDown)
      return {
        value: bytes && parse(bytes),
        replace: (next, ttlMs) => store.swap(key, bytes, next && encode(next), ttlMs).catch(storeIsDown),
      }
    },
  }
}
