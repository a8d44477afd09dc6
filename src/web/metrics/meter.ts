import { AggregatorRegistry } from 'prom-client'
import type { Meter } from '../../support/index.ts'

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

// prom-client's counters hash their labels at every use, which costs microseconds. These are plain numbers, read when scraped.

const BOUNDS = [0.0005, 0.002, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, Number.POSITIVE_INFINITY]

type Counts = Map<string, { count: number }>

interface Timings {
  seconds: number
  buckets: number[]
}

function entry<T>(map: Map<string, T>, key: string, make: () => T): T {
  let value = map.get(key)
  if (value === undefined) {
    value = make()
    map.set(key, value)
  }
  return value
}

const newCount = () => ({ count: 0 })
const newCounts = (): Counts => new Map()
const newTimings = (): Timings => ({ seconds: 0, buckets: BOUNDS.map(() => 0) })
const newMethod = () => ({ ...newTimings(), outcomes: newCounts() })
const newKey = () => ({ cost: 0, outcomes: newCounts() })
const newUpstream = () => ({ ...newTimings(), methods: new Map<string, Counts>() })

function time(timings: Timings, seconds: number) {
  let at = 0
  while (seconds > (BOUNDS[at] as number)) at++
  timings.buckets[at] = (timings.buckets[at] as number) + 1
  timings.seconds += seconds
}

const countSamples = (counts: Counts, label: string, labels: Labels): Sample[] =>
  [...counts].map(([key, { count }]) => ({ labels: { ...labels, [label]: key }, value: count }))

const OK = 'none'

const outcomeSamples = (byKind: Counts, labels: Labels): Sample[] =>
  [...byKind].map(([kind, { count }]) => ({
    labels: { ...labels, outcome: kind === OK ? 'ok' : 'error', ...(kind !== OK && { kind }) },
    value: count,
  }))

function histogram(name: string, help: string, label: string, series: Map<string, Timings>): Family {
  const result = family('histogram', name, help, [])
  for (const [key, { seconds, buckets }] of series) {
    const add = (suffix: string, value: number, labels: Labels = {}) =>
      result.values.push({ metricName: `${result.name}_${suffix}`, labels: { [label]: key, ...labels }, value })
    let count = 0
    for (const [at, bound] of BOUNDS.entries()) {
      count += buckets[at] as number
      add('bucket', count, { le: Number.isFinite(bound) ? bound : '+Inf' })
    }
    add('sum', seconds)
    add('count', count)
  }
  return result
}

export function createMeter(): { meter: Meter; collect(): Family[] } {
  const methods = new Map<string, ReturnType<typeof newMethod>>()
  const keys = new Map<string, ReturnType<typeof newKey>>()
  const namespaces = new Map<string, Counts>()
  const upstreams = new Map<string, ReturnType<typeof newUpstream>>()

  const meter: Meter = {
    call(method, _, seconds, { kind = OK, key, cost }) {
      const tally = entry(methods, method, newMethod)
      entry(tally.outcomes, kind, newCount).count++
      time(tally, seconds)
      if (key === undefined) return
      const use = entry(keys, key, newKey)
      entry(use.outcomes, kind, newCount).count++
      use.cost += cost
    },
    cache(namespace, source) {
      entry(entry(namespaces, namespace, newCounts), source, newCount).count++
    },
    upstream(upstream, method, outcome, seconds) {
      const tally = entry(upstreams, upstream, newUpstream)
      entry(entry(tally.methods, method, newCounts), outcome, newCount).count++
      time(tally, seconds)
    },
  }

  function collect() {
    const calls = [...methods].flatMap(([method, { outcomes }]) => outcomeSamples(outcomes, { method }))
    const keyCalls = [...keys].flatMap(([key, { outcomes }]) => outcomeSamples(outcomes, { key }))
    const keyCosts = [...keys].map(([key, { cost }]) => ({ labels: { key }, value: cost }))
    const lookups = [...namespaces].flatMap(([namespace, sources]) =>
      countSamples(sources, 'source', { shelf: namespace }),
    )
    const nativeCalls = [...upstreams].flatMap(([upstream, tally]) =>
      [...tally.methods].flatMap(([method, outcomes]) => countSamples(outcomes, 'outcome', { upstream, method })),
    )
    return [
      family('counter', 'calls_total', 'JSON-RPC calls answered.', calls),
      family('counter', 'key_calls_total', 'The same, by the name of the API key.', keyCalls),
      family('counter', 'key_cost_total', 'The method cost that each key has spent.', keyCosts),
      histogram('call_duration_seconds', 'The time that calls took to answer.', 'method', methods),
      family('counter', 'cache_lookups_total', 'Cache lookups, by where the value was found.', lookups),
      family('counter', 'upstream_calls_total', 'Native calls made to upstream nodes.', nativeCalls),
      histogram('upstream_call_duration_seconds', 'The time that native calls took.', 'upstream', upstreams),
    ]
  }

  return { meter, collect }
}
