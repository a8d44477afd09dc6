// Wraps the built Worker, so that a test can read and replace all that a Durable Object has stored.
import worker, { Follower as RealFollower, Shard as RealShard } from './worker.js'

const toJson = (value) => (value instanceof ArrayBuffer ? { hex: Buffer.from(value).toString('hex') } : value)
const fromJson = (value) => (value?.hex === undefined ? value : new Uint8Array(Buffer.from(value.hex, 'hex')))

const schemaOf = (sql) => sql.exec("SELECT type, name, sql FROM sqlite_master WHERE sql NOT LIKE '% _cf_%'").toArray()
const tablesOf = (sql) => schemaOf(sql).flatMap(({ type, name }) => (type === 'table' ? name : []))

const inspectable = (Base) =>
  class extends Base {
    dump() {
      const { sql, kv } = this.ctx.storage
      const rowsOf = (table) => [...sql.exec(`SELECT * FROM ${table}`).raw()].map((row) => row.map(toJson))
      return {
        schema: schemaOf(sql).map(({ sql }) => sql),
        rows: Object.fromEntries(tablesOf(sql).map((table) => [table, rowsOf(table)])),
        kv: Object.fromEntries(kv.list()),
      }
    }

    load({ schema, rows, kv: values }) {
      const { sql, kv } = this.ctx.storage
      for (const table of tablesOf(sql)) sql.exec(`DROP TABLE ${table}`)
      for (const [key] of [...kv.list()]) kv.delete(key)
      for (const statement of schema) sql.exec(statement)
      for (const [table, own] of Object.entries(rows)) {
        for (const row of own) sql.exec(`INSERT INTO ${table} VALUES (${row.map(() => '?')})`, ...row.map(fromJson))
      }
      for (const [key, value] of Object.entries(values)) kv.put(key, value)
    }

    restart() {
      this.ctx.abort()
    }
  }

export const Follower = inspectable(RealFollower)
export const Shard = inspectable(RealShard)

export default {
  async fetch(request, env, context) {
    const [, first, binding, name] = new URL(request.url).pathname.split('/')
    if (first !== 'storage') return worker.fetch(request, env, context)
    const object = env[binding].getByName(name)
    if (request.method === 'GET') return Response.json(await object.dump())
    await object.load(await request.json())
    // The call that ends an object is never answered.
    await object.restart().catch(() => {})
    return new Response()
  },
}
