// What people and monitors read: the status page, probes, metrics and the OpenRPC document.

import type { Context, Hono, MiddlewareHandler } from 'hono'
import type { Services } from '../methods/method.ts'
import { type Auth, HttpError } from '../rpc/auth.ts'
import { ignore, within } from '../support/index.ts'
import { openRpcDocument } from './openrpc.ts'
import { renderFigures } from './page/figures.ts'
import { type KeyUse, PAGE_HEADERS, renderPage } from './page/index.ts'
import { createIndexedReader, createReadiness, gatewayStatus } from './status.ts'

/** The page is most wanted when nodes do not answer, so it does not wait long for them. */
const PAGE_WAIT_MS = 1500
const READYZ_TEXTS = {
  ready: 'ready\n',
  stale: "the upstream node's head is stale\n",
  down: 'no upstream node answers\n',
}
const UNCACHED = { 'cache-control': 'no-store' }
const NEEDS_KEY = { ...UNCACHED, 'www-authenticate': 'Bearer' }
const METRICS_HEADERS = { ...UNCACHED, 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }

/** Whether a request may see the upstreams and the traffic. */
function isAdmitted(auth: Auth, { req }: Context, pathKey = ''): boolean {
  const header = (name: string) => (name === 'authorization' ? req.header(name) : undefined)
  const query = new URL(req.url).search
  try {
    return Boolean(auth.authenticate({ path: `/${encodeURIComponent(pathKey)}`, query, peer: undefined, header }))
  } catch (error) {
    if (error instanceof HttpError) return false
    throw error
  }
}

const RPC_PATHS = ['/ethereum', '/filecoin', '/rpc/v0', '/rpc/v1', '/rpc/v2']

/** Sends a browser from a JSON-RPC URL to the page. The way is relative, since a proxy may add a prefix. */
function toPage(c: Context, from: string, key: string) {
  const location = `./${'../'.repeat(from.split('/').length - 2)}${key}`
  return c.text('This URL takes JSON-RPC, by POST or over a WebSocket.\n', 302, { ...UNCACHED, location })
}

/** Adds the routes that people and monitors read. With API keys, the metrics and the page's upstreams need one. */
export function addWebRoutes(
  app: Hono,
  services: Services,
  renderMetrics: (() => Promise<string>) | undefined,
  auth: Auth,
): void {
  const { chain } = services
  const hasKeys = auth.requiresKey
  const readinessNow = createReadiness(chain)
  const readIndexed = createIndexedReader(services)

  async function figures(c: Context) {
    const [readiness, network, indexed] = await Promise.all([
      within(PAGE_WAIT_MS, readinessNow()),
      within(PAGE_WAIT_MS, chain.network()).catch(ignore),
      within(PAGE_WAIT_MS, readIndexed()).catch(ignore),
    ])
    const status = gatewayStatus(services, network)
    const shown = isAdmitted(auth, c, c.req.param('key')) ? status : { ...status, upstreams: undefined }
    return renderFigures(shown, network, readiness, indexed)
  }

  const page = async (c: Context, keyUse: KeyUse) =>
    c.html(renderPage(await figures(c), keyUse, chain.settings.demo), 200, PAGE_HEADERS)

  const requireKey: MiddlewareHandler = async (c, next) =>
    isAdmitted(auth, c) ? next() : c.text('The metrics need an API key, as a bearer token.\n', 401, NEEDS_KEY)

  app.on('GET', ['/healthz', '/health/livez'], (c) => c.text('ok\n', 200, UNCACHED))
  app.on('GET', ['/readyz', '/health/readyz'], async (c) => {
    const readiness = await readinessNow()
    return c.text(READYZ_TEXTS[readiness], readiness === 'ready' ? 200 : 503, UNCACHED)
  })
  if (renderMetrics) app.get('/metrics', requireKey, async (c) => c.body(await renderMetrics(), 200, METRICS_HEADERS))
  app.get('/openrpc.json', (c) => c.json(openRpcDocument()))
  app.get('/status', async (c) => c.html(await figures(c), 200, PAGE_HEADERS))
  app.get('/', (c) => page(c, hasKeys ? 'wanted' : ''))
  for (const path of RPC_PATHS) {
    app.get(path, (c) => toPage(c, path, ''))
    app.get(`${path}/`, (c) => toPage(c, `${path}/`, ''))
    app.get(`${path}/:key`, (c, next) => {
      const key = c.req.param('key')
      return hasKeys && isAdmitted(auth, c, key) ? toPage(c, `${path}/key`, encodeURIComponent(key)) : next()
    })
  }
  app.get('/:key', (c, next) => (hasKeys && isAdmitted(auth, c, c.req.param('key')) ? page(c, 'in-path') : next()))
}
