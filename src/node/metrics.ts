import { collectDefaultMetrics, Registry } from 'prom-client'
import type { Family } from '../web/metrics/family.ts'
import { createMetrics as createGatewayMetrics, type Metrics } from '../web/metrics/index.ts'

let processRegistry: Registry | undefined

/** Its monitors cannot be stopped, so there is one set for the process, begun at the first scrape. */
function collectProcess(): Promise<Family[]> {
  if (!processRegistry) {
    processRegistry = new Registry()
    collectDefaultMetrics({ register: processRegistry })
  }
  return processRegistry.getMetricsAsJSON() as Promise<unknown> as Promise<Family[]>
}

/** The gateway's metrics, with Node's own: CPU, memory and the event loop. */
export const createProcessMetrics = (): Metrics => createGatewayMetrics({ more: collectProcess })
