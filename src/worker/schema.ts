/** Raise it when a table or a stored value changes its shape. Objects then start empty. */
const VERSION = 1

/** A Durable Object's database with the given tables, each with the statements that create it. */
export function openTables({ sql, kv }: DurableObjectStorage, tables: Record<string, string>): SqlStorage {
  if (kv.get('version') === VERSION) return sql
  for (const [key] of [...kv.list()]) kv.delete(key)
  for (const [name, definition] of Object.entries(tables)) sql.exec(`DROP TABLE IF EXISTS ${name}; ${definition}`)
  kv.put('version', VERSION)
  return sql
}
