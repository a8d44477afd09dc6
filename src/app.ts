import { type Context, Hono } from 'hono'
import { cors } from 'hono/cors'
import { cloneRawRequest } from 'hono/request'
import type { StatusCode } from 'hono/utils/http-status'
import { createCalls, type OpenRunner } from './calls/index.ts'
import { keyPrefixOf, readNetwork } from './chain/context.ts'
import { createChain, type IndexChain } from './chain/index.ts'
import { createFilecoinNode, type FilecoinNode } from './filecoin/index.ts'
import { createFollow } from './follow/index.ts'
import { createChainIndex } from './indexer/index.ts'
import type { IndexWindow } from './indexer/window.ts'
import { lazy, MemoryPool, schedulerOf } from './limits/index.ts'
import { METHOD_GROUPS } from './methods/index.ts'
import type { Method, Services } from './methods/method.ts'
import { type Auth, createAuth } from './rpc/auth.ts'
import { answerRequest, createPostServer, type PostServer } from './rpc/http.ts'
import { createDispatcher, type Dispatcher } from './rpc/index.ts'
import { createSockets, type Sockets } from './rpc/sockets.ts'
import { createSending } from './sending/index.ts'
import type { Settings, SettingsInput } from './settings/index.ts'
import { resolveSettings, SettingError } from './settings/index.ts'
import { createCache } from './store/cache.ts'
import type { KeyPrefix, Storage } from './store/index.ts'
import { storageOpener } from './store/open.ts'
import { defaultRuntime, type Logger, type Runtime, type Signal } from './support/index.ts'
import { createTraces } from './traces/index.ts'
import { addWebRoutes } from './web/index.ts'
import { describingMethods } from './web/openrpc.ts'

/** What a host program may put in place of the defaults. `runtime`, `peerOf` and `renderMetrics` are meant for users. */
export interface Platform {
  /** Such as a logger, or another `fetch` towards the node. */
  runtime?: Partial<Runtime>
  /** The network address that a request came from. Without it, all clients that have no API key share one limit. */
  peerOf?(context: Context): string | undefined
  /** The text of /metrics. Without it there is no such route. */
  renderMetrics?(): Promise<string>
  /** For the gateway's own runtimes. Opens the stores; the default is this process's memory. */
  storage?(keyPrefix: KeyPrefix, settings: Settings, runtime: Runtime): Storage
  /** For the gateway's own runtimes. Makes a window of the index that is kept elsewhere than in this process's memory. */
  window?(chain: IndexChain): IndexWindow
  /** For the gateway's own runtimes. Where the FVM runs; the default is this thread, with tight limits. */
  fvm?: OpenRunner
}

export type Gateway = Hono & {
  settings: Settings
  /** @internal */
  services: Services
  /** @internal */
  auth: Auth
  /** @internal */
  rpc: Dispatcher
  /** @internal */
  servePost: PostServer
  /** @internal */
  sockets: Sockets
  /** Follows the head and fills the index in the background. Without it, both are done as requests need them. */
  start(): void
  /** @internal */
  replaceKeys(namedKeys: string): void
  /** @internal Ends the calls that only wait, ahead of `close`. */
  drain(): void
  /** Ends the background work, and closes the connections to the node. */
  close(): Promise<void>
}

export const METHODS: readonly Method[] = [...METHOD_GROUPS.flatMap((group) => group.methods), ...describingMethods]

const MB = 1024 * 1024
/** How the cache's bound is divided. The rest is room for the hash index, and for what is not yet collected. */
const SHARE = { values: 0.4, answers: 0.15 }

function createServices(settings: Settings, platform: Platform, draining: Signal): Services {
  const runtime = { ...defaultRuntime, ...platform.runtime }
  const node: FilecoinNode = createFilecoinNode(settings, runtime, () => storage.store)
  const network = lazy(runtime, () => readNetwork(node))
  const keyPrefix = lazy(runtime, () => network().then(keyPrefixOf))
  const storage = (platform.storage ?? storageOpener())(keyPrefix, settings, runtime)
  const cache = createCache(settings.cacheMb * MB * SHARE.values, storage.shared, runtime)
  const chain = createChain({
    settings,
    runtime,
    node,
    network,
    storage,
    cache,
    draining,
    scheduler: schedulerOf(runtime),
    memory: new MemoryPool(settings.requestMemoryMb, runtime),
  })
  const index = createChainIndex(chain, platform.window?.(chain))
  const calls = createCalls(chain, platform.fvm)
  return {
    chain,
    index,
    calls,
    traces: createTraces(chain, calls),
    sending: createSending(chain, index, calls),
    follow: createFollow(chain, index),
  }
}

/** The request's path below the prefix, if any, under which `route()` has put the app. */
function ownPath({ req }: Context): string {
  const prefixSegments = req.routePath.split('/').length - 2
  const segments = new URL(req.url).pathname.split('/')
  return `/${segments.slice(prefixSegments + 1).join('/')}`
}

/** Only the command line starts the demo's node and other processes. */
export function warnOfCommandSettings({ demo, processes }: Settings, log: Logger): void {
  if (demo) log.warn({}, 'the setting demo is ignored here; run `fevm-gateway --demo`')
  if (processes > 1) log.warn({}, 'the setting processes is ignored here; run `fevm-gateway --processes N`')
}

/**
 * The gateway as a Hono app, on Web-standard APIs only. It serves HTTP and caches in memory.
 *
 * @example
 * const gateway = createGateway({ upstream: 'http://127.0.0.1:1234/rpc/v1' })
 * gateway.start()
 * const app = new Hono().route('/fil', gateway)
 */
export function createGateway(input: SettingsInput = {}, platform: Platform = {}): Gateway {
  const settings = resolveSettings(input)
  if (settings.keysFile)
    throw new SettingError('keysFile', 'only the Node server reads files; give its text as --named-keys')
  const gateway = assembleGateway({ ...settings, demo: false }, platform)
  warnOfCommandSettings(settings, gateway.services.chain.runtime.log)
  return gateway
}

export function assembleGateway(settings: Settings, platform: Platform): Gateway {
  const draining = { aborted: false }
  const services = createServices(settings, platform, draining)
  const { chain, index } = services
  const auth = createAuth(settings, METHODS)
  const rpc = createDispatcher(services, auth, METHODS, settings.cacheMb * MB * SHARE.answers)
  const sockets = createSockets(services, auth, rpc)
  const servePost = createPostServer(rpc, auth)

  const app = new Hono()
  // Posts set their own CORS headers.
  app.on(['GET', 'OPTIONS'], '*', cors({ origin: auth.allowOrigin, allowMethods: ['GET', 'POST'], maxAge: 86_400 }))
  addWebRoutes(app, services, platform.renderMetrics, auth)
  app.post('*', async (c) => {
    // A host's middleware may have read the body already.
    const request = c.req.raw.bodyUsed ? await cloneRawRequest(c.req) : c.req.raw
    const info = {
      path: ownPath(c),
      query: new URL(c.req.url).search,
      peer: platform.peerOf?.(c),
      header: (name: string) => c.req.header(name),
    }
    const { status, headers, body } = await answerRequest(servePost, chain, request, info)
    for (const [name, value] of Object.entries(headers)) c.header(name, value, { append: name === 'vary' })
    return c.newResponse(body, status as StatusCode)
  })
  app.onError(({ message, stack }, c) => {
    chain.runtime.log.error({ error: message, stack }, 'internal error')
    return c.text('internal error\n', 500, auth.corsHeaders(c.req.header('origin')))
  })

  const stopping = new AbortController()
  let following: Promise<unknown> | undefined
  function start() {
    if (following) return
    chain.node.start()
    following = Promise.all([chain.follow(stopping.signal), index.maintain(stopping.signal)])
  }
  function replaceKeys(namedKeys: string) {
    auth.replaceKeys(namedKeys)
    sockets.closeUnauthorized()
  }
  function drain() {
    draining.aborted = true
  }
  async function close() {
    drain()
    stopping.abort()
    chain.node.close()
    await following
    await services.calls.fvm.close()
    await chain.storage.close?.()
  }

  return Object.assign(app, { settings, services, auth, rpc, servePost, sockets, start, replaceKeys, drain, close })
}
