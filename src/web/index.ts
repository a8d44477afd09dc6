// What people and monitors read: the status page, probes, metrics and the OpenRPC document.
// May use: rpc, and the folders below it.

import type { Context, Hono } from 'hono'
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
const PROMETHEUS_TEXT = 'text/plain; version=0.0.4; charset=utf-8'

function isKey(auth: Auth, segment: string): boolean {
  try {
    return Boolean(auth.authenticate({ path: `/${segment}`, peer: undefined, header: ignore }))
  } catch (error) {
    if (error instanceof HttpError) return false
    throw error
  }
}

/** Adds the routes that people and monitors read. None of them needs an API key. */
export function addWebRoutes(
  app: Hono,
  services: Services,
  renderMetrics: (() => Promise<string>) | undefined,
  auth: Auth,
): void {
  const { chain } = services
  const hasKeys = chain.settings.apiKeys.length > 0
  const readinessNow = createReadiness(chain)
  const readIndexed = createIndexedReader(services)

  async function figures() {
    const [readiness = 'down', network, indexed] = await Promise.all([
      within(PAGE_WAIT_MS, readinessNow()),
      within(PAGE_WAIT_MS, chain.network()).catch(ignore),
      within(PAGE_WAIT_MS, readIndexed()),
    ])
    return renderFigures(gatewayStatus(services, network), network, readiness, indexed)
  }

  const page = async (c: Context, keyUse: KeyUse) => c.html(renderPage(await figures(), keyUse), 200, PAGE_HEADERS)

  app.get('/healthz', (c) => c.text('ok\n', 200, UNCACHED))
  app.get('/readyz', async (c) => {
    const readiness = await readinessNow()
    return c.text(READYZ_TEXTS[readiness], readiness === 'ready' ? 200 : 503, UNCACHED)
  })
  if (renderMetrics)
    app.get('/metrics', async (c) =>
      c.body(await renderMetrics(), 200, { ...UNCACHED, 'content-type': PROMETHEUS_TEXT }),
    )
  app.get('/openrpc.json', (c) => c.json(openRpcDocument()))
  app.get('/status', async (c) => c.html(await figures(), 200, PAGE_HEADERS))
  app.get('/', (c) => page(c, hasKeys ? 'wanted' : ''))
  app.get('/:key', (c, next) => (hasKeys && isKey(auth, c.req.param('key')) ? page(c, 'in-path') : next()))
}
