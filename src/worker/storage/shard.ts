import { DurableObject } from 'cloudflare:workers'
import { equals } from 'multiformats/bytes'
import type { Store } from '../../store/index.ts'
import { openTables } from '../schema.ts'

const TABLES = {
  entries: `CREATE TABLE entries (key TEXT PRIMARY KEY, value NOT NULL, expires INTEGER NOT NULL);
    CREATE INDEX entries_by_expiry ON entries (expires)`,
}
const SWEPT_AT_ONCE = 50

type OperationName = 'get' | 'set' | 'swap' | 'add'

/** The operations of a Store on a Durable Object's database. They are synchronous, and so atomic. */
type Entries = { [Name in OperationName]: (...args: Parameters<Store[Name]>) => Awaited<ReturnType<Store[Name]>> } & {
  /** Drops some of what has expired, and then what would expire soonest until the rest fits. It needs no alarm. */
  sweep(maxBytes: number): void
}

function createEntries(storage: DurableObjectStorage): Entries {
  const sql = openTables(storage, TABLES)

  function live(key: string) {
    const query = 'SELECT value, expires FROM entries WHERE key = ? AND expires > ?'
    return sql.exec<{ value: ArrayBuffer | number; expires: number }>(query, key, Date.now()).toArray()[0]
  }

  function get(key: string): Uint8Array | undefined {
    const value = live(key)?.value
    return value instanceof ArrayBuffer ? new Uint8Array(value) : undefined
  }

  function put(key: string, value: Uint8Array | number | undefined, expires: number) {
    if (value === undefined) sql.exec('DELETE FROM entries WHERE key = ?', key)
    else sql.exec('REPLACE INTO entries VALUES (?, ?, ?)', key, value, expires)
  }

  function dropExpiringBy(time: number, count: number) {
    const soonest = 'SELECT rowid FROM entries WHERE expires <= ? ORDER BY expires LIMIT ?'
    return sql.exec(`DELETE FROM entries WHERE rowid IN (${soonest})`, time, count).rowsWritten > 0
  }

  return {
    get,
    set: (key, value, ttlMs) => put(key, value, Date.now() + ttlMs),
    swap(key, expected, next, ttlMs) {
      const current = get(key)
      const matches = current && expected ? equals(current, expected) : current === expected
      if (matches) put(key, next, Date.now() + ttlMs)
      return matches
    },
    add(key, amount, ttlMs) {
      const held = live(key)
      const sum = Number(held?.value ?? 0) + amount
      // Rows written are billed. A new one counts three times, with its indexes, and a changed value once.
      if (amount && held) sql.exec('UPDATE entries SET value = ? WHERE key = ?', sum, key)
      else if (amount) put(key, sum, Date.now() + ttlMs)
      return sum
    },
    sweep(maxBytes) {
      dropExpiringBy(Date.now(), SWEPT_AT_ONCE)
      while (sql.databaseSize > maxBytes && dropExpiringBy(Number.MAX_SAFE_INTEGER, 1));
    },
  }
}

export type ShardOperation = { [Name in OperationName]: [Name, ...Parameters<Entries[Name]>] }[OperationName]

/** Stands for a value that did not fit in the answer, and has to be asked for again. */
export const POSTPONED = null
const MAX_ANSWER_BYTES = 4 * 1024 * 1024

/** One part of the shared store. It sets no alarm, and does nothing between calls. */
export class Shard extends DurableObject {
  readonly #entries = createEntries(this.ctx.storage)

  /** Runs the operations in order, and keeps the database within `maxBytes`. */
  run(operations: ShardOperation[], maxBytes: number): (ReturnType<Entries[OperationName]> | typeof POSTPONED)[] {
    let answerBytes = 0
    const results = operations.map(([name, ...args]) => {
      if (name === 'get' && answerBytes > MAX_ANSWER_BYTES) return POSTPONED
      const result: ReturnType<Entries[OperationName]> = Reflect.apply(this.#entries[name], undefined, args)
      if (result instanceof Uint8Array) answerBytes += result.length
      return result
    })
    if (operations.some(([name]) => name !== 'get')) this.#entries.sweep(maxBytes)
    return results
  }
}
