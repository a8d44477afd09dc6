import type { Hex } from '../codec/bytes.ts'
import { nullRoundHeight } from '../codec/dialect.ts'
import { groupBy, span } from '../support/index.ts'
import type { HashList } from './hash-table.ts'
import { type Bounds, createMemoryIndex, type MemoryIndex, type PackedEpoch, pack, prefixOf, slotOf } from './memory.ts'
import type { IndexStore } from './store.ts'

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
    delete(key: string): unknown
    list<T>(options: { prefix: string }): Iterable<[string, T]>
  }
}

/** Noted hashes. Rows are what is billed, so a tipset is one row, with the start of each hash as a 48-bit number. */
export const INDEX_TABLES = {
  hashes: 'CREATE TABLE hashes (height INTEGER, digest REAL, prefixes BLOB NOT NULL, PRIMARY KEY (height, digest))',
}

/** Only the first 32 of the 48 bits are compared. */
const UNUSED_BITS = 2 ** 16
/** About two million hashes, besides the window. */
const MAX_BYTES = 20 * 1024 * 1024
const SWEPT_AT_ONCE = 500
const EPOCH_PREFIX = 'epoch:'

const readNotes = (sql: DurableStorage['sql']): HashList[] =>
  Array.from(sql.exec<{ height: number; prefixes: ArrayBuffer }>('SELECT height, prefixes FROM hashes'), (row) => ({
    height: row.height,
    prefixes: new Uint32Array(new Float64Array(row.prefixes).map((prefix) => prefix / UNUSED_BITS)),
  }))

/**
 * Version 0.1 kept one range, with its newest block hashes, and other keys apart from hashes. It could lose the hashes of
 * a tipset that a null round follows, so those epochs are left out, and the window reads them again.
 */
function migrate({ sql, kv }: DurableStorage, save: (epoch: PackedEpoch) => void) {
  const window = kv.get<{ oldest: number; newest: number; hashes: Hex[] }>('window')
  if (!window) return
  const stored = [...kv.list<Omit<PackedEpoch, 'parent'>>({ prefix: 'keys:' })]
  const others = new Map(stored.map(([, epoch]) => [epoch.height, epoch]))
  const notes = groupBy(readNotes(sql), ({ height }) => height)
  const hashAt = (height: number) => window.hashes[window.newest - height] ?? others.get(height)?.hash
  const isNull = (hash: Hex | undefined) => !hash || nullRoundHeight(hash) !== undefined

  for (const height of span(window.oldest, window.newest)) {
    const hash = hashAt(height)
    const hashes = Uint32Array.from(notes.get(height)?.flatMap(({ prefixes }) => [...prefixes]) ?? [])
    const mayLack = height < window.newest ? isNull(hashAt(height + 1)) : !hashes.length
    if (!hash || (mayLack && !isNull(hash))) continue
    const keys = others.get(height)?.hash === hash ? others.get(height)?.keys : {}
    save({ height, hash, parent: hashAt(height - 1) ?? '0x', keys: { ...keys, hashes } })
  }
  for (const [key] of stored) kv.delete(key)
  kv.delete('window')
}

/** The index in a Durable Object's database. It is read at the first search after waking, and searched in memory. */
export function createSqliteIndex(storage: DurableStorage, bounds: Bounds): IndexStore {
  const { sql, kv } = storage
  let memory: MemoryIndex | undefined
  let notes: HashList[] | undefined

  const nameOf = ({ height }: PackedEpoch) => `${EPOCH_PREFIX}${slotOf(height, bounds)}`
  const save = (epoch: PackedEpoch) => kv.put(nameOf(epoch), epoch)

  function load(): MemoryIndex {
    if (memory) return memory
    migrate(storage, save)
    memory = createMemoryIndex(bounds)
    for (const [name, epoch] of [...kv.list<PackedEpoch>({ prefix: EPOCH_PREFIX })]) {
      // The ring had another size when the others were put.
      if (name === nameOf(epoch)) memory.add(epoch)
      else kv.delete(name)
    }
    return memory
  }

  function note(height: number, prefixes: Uint32Array | undefined) {
    if (!prefixes?.length) return
    const sweep = 'DELETE FROM hashes WHERE rowid IN (SELECT rowid FROM hashes ORDER BY rowid LIMIT ?)'
    if (sql.databaseSize > MAX_BYTES) {
      // The migration needs the rows that a sweep would take.
      load()
      if (sql.exec(sweep, SWEPT_AT_ONCE).rowsWritten) notes = undefined
    }
    const wide = Float64Array.from(prefixes, (prefix) => prefix * UNUSED_BITS)
    const digest = wide.reduce((sum, prefix) => sum + prefix)
    const insert = sql.exec('INSERT OR IGNORE INTO hashes VALUES (?, ?, ?)', height, digest, wide.buffer)
    if (insert.rowsWritten) notes?.push({ height, prefixes })
  }

  function notedAt(hash: Hex) {
    const prefix = prefixOf(hash)
    notes ??= readNotes(sql)
    return notes.filter(({ prefixes }) => prefixes.includes(prefix)).map(({ height }) => height)
  }

  return {
    async put(epochs) {
      for (const epoch of epochs.map(pack)) {
        const { kept, replaced } = load().add(epoch)
        save(kept)
        if (replaced) note(replaced.height, replaced.keys.hashes)
      }
    },
    note: async (height, hashes) => note(height, Uint32Array.from(hashes, prefixOf)),
    async search(query, range, branch) {
      const { heights, covered } = await load().search(query, range, branch)
      const noted = query.kind === 'hashes' ? query.conditions.flat().flatMap(notedAt) : []
      return { heights: [...new Set([...heights, ...noted])], covered }
    },
    coverage: async (kind, range, branch) => load().coverage(kind, range, branch),
  }
}
