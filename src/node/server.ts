import { once } from 'node:events'
import { createServer, ServerResponse } from 'node:http'
import { type AddressInfo, Server } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import { assembleGateway, type Gateway, type Platform, warnOfCommandSettings } from '../app.ts'
import type { Settings, SettingsInput } from '../settings/index.ts'
import { resolveSettings } from '../settings/index.ts'
import { type Runtime, within } from '../support/index.ts'
import { gatewayGauges } from '../web/metrics/index.ts'
import { createMeter, type Family, render } from '../web/metrics/meter.ts'
import { createThreadRunner } from './fvm-threads.ts'
import { createRpcListener } from './http.ts'
import { withKeysRead } from './process.ts'
import { collectProcess, createServerRuntime, openStorage } from './runtime.ts'
import { acceptSockets } from './sockets.ts'

/** Longer than load balancers keep an idle connection, so that they never reuse one as we close it. */
const KEEP_ALIVE_MS = 75_000
const REQUEST_TIMEOUT_MS = 60_000
/** When stopping, a busy connection is told to close with its next answer. One that is still open after this is idle. */
const IDLE_MS = 1000

export interface RunningServer {
  url: string
  gateway: Gateway
  /** Puts another text of named keys in force. If it cannot be used, this throws and the old keys stay. */
  replaceKeys(namedKeys: string): void
  /** Stops listening, lets requests finish for up to `drainMs`, and closes everything. */
  close(): Promise<void>
}

export interface NodeServer extends RunningServer {
  /** The metrics of this process alone. */
  collectMetrics(): Promise<Family[]>
}

/**
 * Serves the gateway over HTTP and WebSocket, and follows the chain. `runtime` may replace the logger or `fetch`.
 *
 * @example
 * const server = await startServer({ upstream: 'http://127.0.0.1:1234/rpc/v1', port: 8545 })
 * console.log(server.url)
 * await server.close()
 */
export async function startServer(input: SettingsInput = {}, runtime: Partial<Runtime> = {}): Promise<RunningServer> {
  const settings = withKeysRead(resolveSettings(input))
  const server = await listen({ ...settings, demo: false }, runtime)
  warnOfCommandSettings(settings, server.gateway.services.chain.runtime.log)
  return server
}

/** `platform` is for processes that share a store and their metrics. */
export async function listen(settings: Settings, runtime: Partial<Runtime>, platform?: Platform): Promise<NodeServer> {
  const meter = createMeter()
  const collectMetrics = async (): Promise<Family[]> => [
    ...meter.collect(),
    ...(await gatewayGauges(gateway)),
    ...(await collectProcess()),
  ]
  const gateway = assembleGateway(settings, {
    runtime: { ...createServerRuntime(settings), meter, ...runtime },
    storage: openStorage,
    fvm: () => createThreadRunner(),
    renderMetrics: async () => render([await collectMetrics()]),
    ...platform,
  })

  const serveRpc = createRpcListener(gateway)
  const servePage = getRequestListener(gateway.fetch, { overrideGlobalObjects: false })
  const { draining } = gateway.services.chain
  class Response extends ServerResponse {
    override writeHead(...args: [status: number]) {
      if (draining.aborted) this.shouldKeepAlive = false
      return super.writeHead(...args)
    }
  }
  const server = createServer(
    {
      ServerResponse: Response as typeof ServerResponse,
      keepAliveTimeout: KEEP_ALIVE_MS,
      requestTimeout: REQUEST_TIMEOUT_MS,
    },
    (request, response) => (request.method === 'POST' ? serveRpc(request, response) : servePage(request, response)),
  )
  const closeSockets = acceptSockets(server, gateway)
  try {
    await once(server.listen({ port: settings.port, host: settings.host, backlog: 4096 }), 'listening')
  } catch (error) {
    await gateway.close()
    throw error
  }
  gateway.start()

  async function close() {
    gateway.drain()
    // http's own close would at once reset the connections that are between two requests.
    const closed = new Promise((resolve) => Server.prototype.close.call(server, resolve))
    const sweep = setInterval(() => server.closeIdleConnections(), IDLE_MS)
    await within(settings.drainMs, Promise.all([closed, closeSockets()]))
    clearInterval(sweep)
    server.close().closeAllConnections()
    await gateway.close()
  }

  const { address, port } = server.address() as AddressInfo
  return {
    url: `http://${address.includes(':') ? `[${address}]` : address}:${port}`,
    gateway,
    replaceKeys: gateway.replaceKeys,
    collectMetrics,
    close,
  }
}
