import type { Hono } from 'hono'
import type { Method, Services } from '../methods/method.ts'

/** Methods about the API itself. */
export const describingMethods: readonly Method[] = []

/** Adds the routes that people and monitors read. */
export function addWebRoutes(app: Hono, _services: Services, _renderMetrics?: () => Promise<string>): void {
  app.get('/healthz', (c) => c.text('ok\n'))
}
