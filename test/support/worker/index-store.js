// Serves the index in a Durable Object's database over HTTP. Each call opens it anew, as after hibernation.
import { DurableObject } from 'cloudflare:workers'
import { createSqliteIndex, INDEX_TABLES } from '../../../src/indexer/sqlite.ts'
import { openTables } from '../../../src/worker/schema.ts'

export { Shard } from './worker.js'

/** A branch travels as its block hashes by height. */
const revive = (arg) => (arg?.hashes ? { ...arg, canonical: async (height, hash) => arg.hashes[height] === hash } : arg)

export class Follower extends DurableObject {
  run(operation, args) {
    openTables(this.ctx.storage, INDEX_TABLES)
    return createSqliteIndex(this.ctx.storage, { indexWindow: 100, cacheMb: 1 })[operation](...args.map(revive))
  }
}

export default {
  async fetch(request, env) {
    const [, name, operation] = new URL(request.url).pathname.split('/')
    return Response.json({ result: await env.FOLLOWER.getByName(name).run(operation, await request.json()) })
  },
}
