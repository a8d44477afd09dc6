import type { Services } from '../../methods/method.ts'
import type { Meter } from '../../support/runtime.ts'
import { type Family, type Labels, render } from './family.ts'
import { gaugesOf } from './gauges.ts'
import { createMeter } from './meter.ts'

export interface Metrics {
  meter: Meter
  /** Adds the gauges of a gateway, which cannot be made before its meter. @internal */
  watch(gateway: { services: Services }): void
  collect(): Promise<Family[]>
  /** The text of /metrics. */
  render(): Promise<string>
}

interface MetricsOptions {
  /** Put on every sample. */
  labels?: Labels
  /** The runtime's own metrics. */
  more?(): Promise<Family[]>
}

export function createMetrics({ labels, more }: MetricsOptions = {}): Metrics {
  const { meter, collect: tallies } = createMeter()
  let services: Services | undefined

  const collect = async () => [...tallies(), ...(services ? gaugesOf(services.chain) : []), ...((await more?.()) ?? [])]

  return {
    meter,
    watch(gateway) {
      services = gateway.services
    },
    collect,
    render: async () => render([await collect()], labels),
  }
}
