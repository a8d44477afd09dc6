/** A change to the shape of a table or a stored value raises it, and migrates what is stored. */
const VERSION = 1

/** A Durable Object's database with the given tables, each with the statements that create it. */
export function openTables({ sql, kv }: DurableObjectStorage, tables: Record<string, string>): SqlStorage {
  if (kv.get('version') !== undefined) return sql
  for (const definition of Object.values(tables)) sql.exec(definition)
  kv.put('version', VERSION)
  return sql
}
