import { AggregatorRegistry } from 'prom-client'

export type Labels = Record<string, string | number>

export interface Sample {
  /** For the series of a histogram, whose names extend the family's. */
  metricName?: string
  labels: Labels
  value: number
}

/** A metric with its samples, in prom-client's JSON form, which can pass between processes. */
export interface Family {
  name: string
  help: string
  type: 'counter' | 'gauge' | 'histogram'
  /** How the values of several processes become one. */
  aggregator: 'sum' | 'min' | 'max'
  values: Sample[]
}

export const family = (
  type: Family['type'],
  name: string,
  help: string,
  values: Sample[],
  aggregator: Family['aggregator'] = 'sum',
): Family => ({ name: `fevm_gateway_${name}`, help, type, aggregator, values })

/** One list of families from those of several processes. */
export const merge = (processes: Family[][]): Promise<Family[]> =>
  AggregatorRegistry.aggregate(processes).getMetricsAsJSON() as Promise<unknown> as Promise<Family[]>

/** Prometheus's text format, with `labels` on every sample. */
export function render(processes: Family[][], labels: Labels = {}): Promise<string> {
  const registry = AggregatorRegistry.aggregate(processes)
  registry.setDefaultLabels(labels)
  return registry.metrics()
}
