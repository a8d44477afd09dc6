// Serves the Worker's store over HTTP, with bytes as lists of numbers.
import { Invocation } from '../../../src/worker/invocation.ts'
import { createShardedStore } from '../../../src/worker/storage/shards.ts'

export { Follower, Shard } from './worker.js'

export default {
  async fetch(request, env, context) {
    const store = createShardedStore(env, async () => 'test:', { name: 'records', shards: 2, maxBytes: 2 ** 25 })
    const args = (await request.json()).map((arg) => (Array.isArray(arg) ? Uint8Array.from(arg) : (arg ?? undefined)))
    const operation = new URL(request.url).pathname.slice(1)
    const result = await new Invocation(10).run(context, () => store[operation](...args))
    return Response.json({ result: result instanceof Uint8Array ? [...result] : result })
  },
}
