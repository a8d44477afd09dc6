import { endpointsOf } from '../filecoin/index.ts'
import { HttpError, type RequestInfo } from '../rpc/auth.ts'
import { answerRequest } from '../rpc/http.ts'
import type { Settings } from '../settings/index.ts'
import { ignore, RpcError, within } from '../support/index.ts'
import { gatewayGauges } from '../web/metrics/index.ts'
import { createMeter, type Family, render } from '../web/metrics/meter.ts'
import { type Env, settingsOf } from './env.ts'
import { callObject, followerOf, upgradeFor } from './objects.ts'
import { createRemoteWindow, type RemoteWindow } from './remote-index.ts'
import { createWorkerGateway, errorResponse } from './runtime.ts'
import { keyCacheApiOn } from './storage/cache-api.ts'

const SHOWING_COVERAGE = new Set(['/', '/status', '/metrics'])
/** The page and the metrics wait no longer for the Follower. */
const FOLLOWER_MS = 2000
const IP_ADDRESS = /^\[|^[\d.]+$/
const BY_ADDRESS =
  'this upstream works only locally: on Cloudflare a Worker cannot reach an IP address, so give it a host name'

/** The gateway of one isolate. It answers HTTP itself, and hands WebSockets to the Follower. */
export interface Edge {
  settings: Settings
  serve(request: Request): Promise<Response>
  refuse(request: Request, error: RpcError): Response
}

const labelled = (isolate: string, families: Family[]): Family[] =>
  families.map((family) => ({
    ...family,
    values: family.values.map((sample) => ({ ...sample, labels: { ...sample.labels, isolate } })),
  }))

export function createEdge(env: Env): Edge {
  const settings = settingsOf(env)
  const isolate = crypto.randomUUID().slice(0, 8)
  const meter = createMeter()
  const gateway = createWorkerGateway(env, settings, {
    runtime: { meter },
    window: (chain) => createRemoteWindow(env, chain),
    renderMetrics,
  })
  const { chain, index } = gateway.services
  const window = index.window as RemoteWindow

  for (const { name, urls } of endpointsOf(settings)) {
    if (urls.some((url) => IP_ADDRESS.test(new URL(url).hostname)))
      chain.runtime.log.warn({ upstream: name }, BY_ADDRESS)
  }

  /** A scrape reaches any one isolate, so each labels its own series. The Follower's count the calls on sockets. */
  async function renderMetrics(): Promise<string> {
    const asking = chain
      .network()
      .then((network) => callObject<Family[]>(async () => followerOf(env, network).metrics()))
    const followers = (await within(FOLLOWER_MS, asking.catch(ignore))) ?? []
    const own = [...meter.collect(), ...(await gatewayGauges(gateway))]
    return render([labelled(isolate, own), labelled('follower', followers)])
  }

  function refuse(request: Request, error: RpcError): Response {
    const headers = gateway.auth.corsHeaders(request.headers.get('origin') ?? undefined)
    return errorResponse(error instanceof HttpError ? error.status : 503, error, headers)
  }

  async function upgrade(request: Request, info: RequestInfo): Promise<Response> {
    try {
      const caller = gateway.auth.authenticate(info)
      const follower = followerOf(env, await chain.network())
      return await callObject(() => follower.fetch(upgradeFor(caller)))
    } catch (error) {
      if (error instanceof RpcError) return refuse(request, error)
      throw error
    }
  }

  async function serve(request: Request): Promise<Response> {
    const { origin, pathname: path, search: query } = new URL(request.url)
    const header = (name: string) => request.headers.get(name) ?? undefined
    const info = { path, query, peer: header('cf-connecting-ip'), header }
    keyCacheApiOn(origin)
    // Posts go around Hono: each URL and Headers that it makes lengthens workerd's pauses for garbage collection.
    if (request.method === 'POST') {
      const { body, ...init } = await answerRequest(gateway.servePost, chain, request, info)
      return new Response(body, init)
    }
    if (request.method === 'GET') {
      if (header('upgrade')?.toLowerCase() === 'websocket') return upgrade(request, info)
      if (SHOWING_COVERAGE.has(path)) await within(FOLLOWER_MS, window.readProgress().catch(ignore))
    }
    return gateway.fetch(request)
  }

  return { settings, serve, refuse }
}
