import { createGateway, type Gateway } from '../app.ts'
import { HttpError } from '../rpc/auth.ts'
import { ignore, RpcError, within } from '../support/index.ts'
import { type Env, settingsOf } from './env.ts'
import { createIsolateMetrics } from './metrics.ts'
import { callObject, followerOf, upgradeFor } from './objects.ts'
import { createRemoteArchive, createRemoteIndex, type RemoteIndex } from './remote-index.ts'
import { createWorkerRuntime, errorResponse } from './runtime.ts'
import { keyCacheApiOn } from './storage/cache-api.ts'
import { storageOn } from './storage/index.ts'

const PEER = 'cf-connecting-ip'
const SHOWING_COVERAGE = new Set(['/', '/status', '/metrics'])
const COVERAGE_MS = 2000

export type Edge = ReturnType<typeof createEdge>

/** The gateway of one isolate. It answers HTTP itself, and hands WebSockets to the Follower. */
export function createEdge(env: Env) {
  const settings = settingsOf(env)
  let index: RemoteIndex | undefined
  const network = () => gateway.services.chain.network()
  const metrics = createIsolateMetrics(env, network)
  const gateway: Gateway = createGateway(settings, {
    runtime: { ...createWorkerRuntime(settings), meter: metrics.meter },
    storage: storageOn(env, createRemoteArchive(env, network)),
    index(context, head) {
      index = createRemoteIndex(env, context, head)
      return index
    },
    peerOf: ({ req }) => req.header(PEER),
    renderMetrics: metrics.render,
  })
  metrics.watch(gateway)

  async function upgrade(path: string, { headers }: Request): Promise<Response> {
    const header = (name: string) => headers.get(name) ?? undefined
    try {
      const caller = gateway.auth.authenticate({ path, peer: header(PEER), header })
      const follower = followerOf(env, await network())
      return await callObject(() => follower.fetch(upgradeFor(caller)))
    } catch (error) {
      if (error instanceof RpcError) return errorResponse(error instanceof HttpError ? error.status : 503, error)
      throw error
    }
  }

  async function serve(request: Request): Promise<Response> {
    keyCacheApiOn(request)
    if (request.method === 'GET') {
      const { pathname } = new URL(request.url)
      if (request.headers.get('upgrade')?.toLowerCase() === 'websocket') return upgrade(pathname, request)
      if (index && SHOWING_COVERAGE.has(pathname)) await within(COVERAGE_MS, index.readCoverage().catch(ignore))
    }
    return gateway.fetch(request)
  }

  return { settings, serve }
}
