import { createGateway, type Gateway } from '../app.ts'
import { endpointsOf } from '../filecoin/index.ts'
import { HttpError, type RequestInfo } from '../rpc/auth.ts'
import { ignore, RpcError, within } from '../support/index.ts'
import { runBundledActors } from './actors.ts'
import { type Env, settingsOf } from './env.ts'
import { createIsolateMetrics } from './metrics.ts'
import { callObject, followerOf, upgradeFor } from './objects.ts'
import { createRemoteWindow, type RemoteWindow } from './remote-index.ts'
import { createWorkerRuntime, errorResponse } from './runtime.ts'
import { keyCacheApiOn } from './storage/cache-api.ts'
import { storageOn } from './storage/index.ts'

const PEER = 'cf-connecting-ip'
const SHOWING_COVERAGE = new Set(['/', '/status', '/metrics'])
const COVERAGE_MS = 2000
const IP_ADDRESS = /^\[|^[\d.]+$/
const BY_ADDRESS =
  'this upstream works only locally: on Cloudflare a Worker cannot reach an IP address, so give it a host name'

export type Edge = ReturnType<typeof createEdge>

/** The gateway of one isolate. It answers HTTP itself, and hands WebSockets to the Follower. */
export function createEdge(env: Env) {
  const settings = settingsOf(env)
  let window: RemoteWindow | undefined
  const network = () => gateway.services.chain.network()
  const metrics = createIsolateMetrics(env, network)
  const gateway: Gateway = createGateway(settings, {
    runtime: { ...createWorkerRuntime(settings), meter: metrics.meter },
    storage: storageOn(env),
    fvm: runBundledActors,
    window(chain) {
      window = createRemoteWindow(env, chain)
      return window
    },
    renderMetrics: metrics.render,
  })
  metrics.watch(gateway)

  for (const { name, urls } of endpointsOf(settings)) {
    if (urls.some((url) => IP_ADDRESS.test(new URL(url).hostname)))
      gateway.services.chain.runtime.log.warn({ upstream: name }, BY_ADDRESS)
  }

  function refuse(request: Request, error: RpcError): Response {
    const headers: Record<string, string> = {}
    gateway.auth.addCorsHeaders(request.headers.get('origin') ?? undefined, (name, value) => {
      headers[name] = value
    })
    return errorResponse(error instanceof HttpError ? error.status : 503, error, headers)
  }

  async function upgrade(request: Request, info: RequestInfo): Promise<Response> {
    try {
      const caller = gateway.auth.authenticate(info)
      const follower = followerOf(env, await network())
      return await callObject(() => follower.fetch(upgradeFor(caller)))
    } catch (error) {
      if (error instanceof RpcError) return refuse(request, error)
      throw error
    }
  }

  async function serve(request: Request): Promise<Response> {
    const { origin, pathname: path, search: query } = new URL(request.url)
    const header = (name: string) => request.headers.get(name) ?? undefined
    const info = { path, query, peer: header(PEER), header }
    keyCacheApiOn(origin)
    // Posts go around Hono: each URL and Headers that it makes lengthens workerd's pauses for garbage collection.
    if (request.method === 'POST') {
      const { body, ...init } = await gateway.servePost(request, info)
      return new Response(body, init)
    }
    if (request.method === 'GET') {
      if (header('upgrade')?.toLowerCase() === 'websocket') return upgrade(request, info)
      if (window && SHOWING_COVERAGE.has(path)) await within(COVERAGE_MS, window.readProgress().catch(ignore))
    }
    return gateway.fetch(request)
  }

  return { settings, serve, refuse }
}
