import type { FollowChain } from '../../chain/index.ts'
import type { Store } from '../../store/index.ts'
import { jsonFormat } from '../../store/index.ts'
import { CODE, ignore, RpcError } from '../../support/index.ts'
import { explainWeight } from '../common.ts'

/** A value as it was read, with the means to change it if nobody else has since. */
export interface Versioned<T> {
  value: T | undefined
  replace(next: T | undefined, ttlMs: number): Promise<boolean>
  /** Writes it again as it is. */
  touch(ttlMs: number): Promise<boolean>
}

/** For `.catch` on a call to the store, whose own words may name its address. */
function storeIsDown(cause: unknown): never {
  throw new RpcError(CODE.unavailable, 'filters are unavailable: their store is full or cannot be reached; try again', {
    cause,
  })
}

/** JSON records that change by compare-and-set. One that cannot be read counts as absent. */
export interface JsonRecords<T> {
  create(key: string, value: T, ttlMs: number): Promise<void>
  read(key: string): Promise<Versioned<T>>
}

export function createJsonRecords<T>(store: Store, isWhole: (value: T) => boolean): JsonRecords<T> {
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
    create: (key, value, ttlMs) => store.set(key, encode(value), ttlMs).catch(storeIsDown),
    async read(key) {
      const bytes = await store.get(key).catch(storeIsDown)
      return {
        value: bytes && parse(bytes),
        replace: (next, ttlMs) => store.swap(key, bytes, next && encode(next), ttlMs).catch(storeIsDown),
        touch: (ttlMs) => store.swap(key, bytes, bytes, ttlMs).catch(storeIsDown),
      }
    },
  }
}

/** A filter's share of the limits. */
export interface FilterLease {
  client: string
  weight: number
  /** The period, one filter timeout long, in which the filter was last used. */
  period: number
}

const EVERYONE = '*'

/**
 * Counts filters, though nobody sees them expire. Each is counted in the period of its last use, so the living
 * are all in this period's counter or the one before, and an abandoned one drops out within two timeouts.
 */
export interface FilterCounts {
  /** Throws if the client, or all clients together, have too many. */
  take(client: string, weight: number): Promise<FilterLease>
  release(lease: FilterLease): Promise<unknown>
  /** The lease of a filter that is used now. It counts once it has been moved to. */
  renewed(lease: FilterLease): FilterLease
  move(old: FilterLease, next: FilterLease): Promise<void>
}

export function createFilterCounts({ settings, storage: { store } }: FollowChain): FilterCounts {
  const { filterTimeoutMs, maxFilters, maxFiltersPerClient } = settings
  const periodNow = () => Math.floor(Date.now() / filterTimeoutMs)

  const add = (client: string, period: number, amount: number) =>
    store.add(`filter-count:${period}:${client}`, amount, 2 * filterTimeoutMs)

  // The filter has already changed, and a count that is off mends itself in two periods.
  const adjust = ({ client, period }: FilterLease, amount: number) =>
    Promise.all([add(client, period, amount), add(EVERYONE, period, amount)]).catch(ignore)
  const release = (lease: FilterLease) => adjust(lease, -lease.weight)

  /** Takes back a share that does not fit before anyone else's limit is touched. */
  async function claim(client: string, { period, weight }: FilterLease, limit: number): Promise<boolean> {
    const [recent, earlier] = await Promise.all([add(client, period, weight), add(client, period - 1, 0)])
    if (recent + earlier > limit) await add(client, period, -weight)
    return recent + earlier <= limit
  }

  async function take(client: string, weight: number): Promise<FilterLease> {
    const lease = { client, weight, period: periodNow() }
    const refusal = (limit: string) =>
      new RpcError(CODE.limitExceeded, `too many filters: the limit is ${limit}${explainWeight(weight)}`)
    if (!(await claim(client, lease, maxFiltersPerClient).catch(storeIsDown))) {
      throw refusal(`${maxFiltersPerClient} for each client (max-filters-per-client)`)
    }
    if (await claim(EVERYONE, lease, maxFilters).catch(storeIsDown)) return lease
    await add(client, lease.period, -weight).catch(ignore)
    throw refusal(`${maxFilters} in all (max-filters)`)
  }

  return {
    take,
    release,
    renewed: (lease) => ({ ...lease, period: periodNow() }),
    async move(old, next) {
      if (old.period !== next.period) await Promise.all([release(old), adjust(next, next.weight)])
    },
  }
}
