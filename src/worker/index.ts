// The Cloudflare Worker and its Durable Objects.

import { SettingError } from '../settings/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import { createEdge, type Edge } from './edge.ts'
import type { Env } from './env.ts'
import { createWatchdog, Invocation } from './invocation.ts'
import { errorResponse } from './runtime.ts'

export { Timer } from './follower/back-pressure.ts'
export { Follower } from './follower/index.ts'
export { Shard } from './storage/shard.ts'

/** Without usable settings no origin is known to be allowed, and all that a page can read is what went wrong. */
const ANY_ORIGIN = { 'access-control-allow-origin': '*', 'access-control-allow-headers': '*, authorization' }

/** By `env`, since an isolate may live on when only its variables have changed. */
let edges = new WeakMap<Env, Edge>()

const watch = createWatchdog(() => {
  edges = new WeakMap()
})

function edgeFor(env: Env): Edge {
  const edge = edges.get(env) ?? createEdge(env)
  edges.set(env, edge)
  return edge
}

function serve(request: Request, env: Env, context: ExecutionContext): Promise<Response> {
  const { subrequests } = edgeFor(env).settings
  return new Invocation(subrequests).run(context, async () => {
    const response = await watch(request.signal, () => edgeFor(env).serve(request))
    return (
      response ?? edgeFor(env).refuse(request, new RpcError(CODE.unavailable, 'the gateway was interrupted; try again'))
    )
  })
}

function explain(error: unknown): string {
  if (error instanceof SettingError) return `the gateway is not set up: ${error.message}`
  console.error({ level: 'error', message: 'internal error', error: error instanceof Error ? error.stack : error })
  return 'internal error'
}

export default {
  async fetch(request, env, context) {
    try {
      return await serve(request, env, context)
    } catch (error) {
      if (request.method === 'OPTIONS') return new Response(null, { status: 204, headers: ANY_ORIGIN })
      return errorResponse(500, new RpcError(CODE.internal, explain(error)), ANY_ORIGIN)
    }
  },
} satisfies ExportedHandler<Env>
