import { LRUCache } from 'lru-cache'
import { FINALITY } from '../../chain/view.ts'
import type { Hex } from '../../codec/bytes.ts'
import { span } from '../../support/index.ts'
import { FINAL } from '../hashes.ts'
import { createKeyTable, type EpochKeys, type HashTable, type KeyTable } from '../table.ts'

type SqlValue = ArrayBuffer | string | number | null

/** The part of a Durable Object's storage that the index uses. */
export interface DurableStorage {
  sql: {
    exec<Row extends Record<string, SqlValue>>(
      query: string,
      ...bindings: SqlValue[]
    ): Iterable<Row> & { rowsWritten: number }
    databaseSize: number
  }
  kv: {
    get<T>(key: string): T | undefined
    put<T>(key: string, value: T): void
    list<T>(options: { prefix: string }): Iterable<[string, T]>
  }
}

export const HASH_TABLES = {
  hashes: 'CREATE TABLE hashes (height INTEGER, digest REAL, prefixes BLOB NOT NULL, PRIMARY KEY (height, digest))',
}

/** About two million hashes, besides which the window is always kept whole. */
const MAX_BYTES = 16 * 1024 * 1024
const SWEPT_AT_ONCE = 500
const REMEMBERED_TIPSETS = 1000

/** A stored row holds 48 bits of each hash, which fit in a number. */
const prefixOf = (hash: Hex) => Number.parseInt(hash.slice(2, 14), 16)

type SqlHashTable = HashTable & { addAt(height: number, hashes: readonly Hex[]): void }

/**
 * The hash table in a Durable Object's database. Rows are what is billed, so a tipset is one row of 8 bytes a
 * hash. They are read on the first lookup after waking, and scanned in memory.
 */
export function createSqlHashTable(sql: DurableStorage['sql'], indexWindow: number): SqlHashTable {
  const added = new LRUCache<Hex, true>({ max: REMEMBERED_TIPSETS })
  let rows: { height: number; prefixes: Float64Array }[] | undefined

  const load = () =>
    [...sql.exec<{ height: number; prefixes: ArrayBuffer }>('SELECT height, prefixes FROM hashes')].map(
      ({ height, prefixes }) => ({ height, prefixes: new Float64Array(prefixes) }),
    )

  function sweep() {
    const oldest = 'SELECT rowid FROM hashes WHERE height < (SELECT max(height) FROM hashes) - ? ORDER BY rowid LIMIT ?'
    if (sql.exec(`DELETE FROM hashes WHERE rowid IN (${oldest})`, indexWindow, SWEPT_AT_ONCE).rowsWritten)
      rows = undefined
  }

  function addAt(height: number, hashes: readonly Hex[]) {
    if (!hashes.length) return
    if (sql.databaseSize > MAX_BYTES) sweep()
    const prefixes = Float64Array.from(hashes, prefixOf)
    const digest = prefixes.reduce((sum, prefix) => sum + prefix)
    const insert = sql.exec('INSERT OR IGNORE INTO hashes VALUES (?, ?, ?)', height, digest, prefixes.buffer)
    if (insert.rowsWritten) rows?.push({ height, prefixes })
  }

  return {
    addAt,
    add({ hash, height }, hashes) {
      addAt(height, hashes)
      added.set(hash, true)
    },
    has: (tipsetHash) => added.has(tipsetHash),
    heightsOf(hash) {
      const prefix = prefixOf(hash)
      rows ??= load()
      return [...new Set(rows.filter(({ prefixes }) => prefixes.includes(prefix)).map(({ height }) => height))]
    },
  }
}

const KEYS_PREFIX = 'keys:'
/** A stored value holds up to 2 MB. */
const MAX_EPOCH_BYTES = 1_000_000

/** The key table with a stored value for each place in its ring, so that nothing is deleted. It is read on the first search. */
export function createStoredKeyTable(kv: DurableStorage['kv'], size: number, maxBytes: number): KeyTable {
  let table: KeyTable | undefined

  const nameOf = ({ height }: EpochKeys) => `${KEYS_PREFIX}${height % size}`

  function load() {
    const loaded = createKeyTable(size, maxBytes)
    for (const [name, epoch] of kv.list<EpochKeys>({ prefix: KEYS_PREFIX }))
      if (name === nameOf(epoch)) loaded.add(epoch)
    return loaded
  }

  return {
    add(epoch) {
      const bytes = Object.values(epoch.keys).reduce((sum, keys) => sum + keys.byteLength, 0)
      kv.put(nameOf(epoch), bytes > MAX_EPOCH_BYTES ? { ...epoch, keys: {} } : epoch)
      table?.add(epoch)
    },
    search(...args) {
      table ??= load()
      return table.search(...args)
    },
  }
}

const KEY = 'window'

interface Saved {
  oldest: number
  newest: number
  /** The block hashes of the newest epochs, newest first. */
  hashes: Hex[]
}

/** The epochs that the index covers, as one stored value. */
export function createSavedWindow(kv: DurableStorage['kv']) {
  const { oldest, newest, hashes } = kv.get<Saved>(KEY) ?? { oldest: 0, newest: -1, hashes: [] }
  const covered = new Map(span(oldest, newest).map((height) => [height, hashes[newest - height] ?? FINAL]))
  let savedAs = `${oldest}:${hashes[0]}`

  function save() {
    const newest = [...covered.keys()].reduce((a, b) => Math.max(a, b), -1)
    const oldest = newest + 1 - covered.size
    const state = `${oldest}:${covered.get(newest)}`
    if (state === savedAs) return
    const heights = span(Math.max(oldest, newest - FINALITY), newest).reverse()
    kv.put<Saved>(KEY, { oldest, newest, hashes: heights.map((height) => covered.get(height) ?? FINAL) })
    savedAs = state
  }

  return { covered, save }
}
