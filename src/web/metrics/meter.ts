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

/** The same in Prometheus's text format. */
export const render = (processes: Family[][]): Promise<string> => AggregatorRegistry.aggregate(processes).metrics()

// prom-client's counters hash their labels at every use, which costs microseconds. These are plain numbers, read when scraped.

const BOUNDS = [0.0005, 0.002, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, Infinity]

/** Numbers under the values of their labels, with a level of maps for each label. */
class Series {
  value = 0
  readonly #children = new Map<string | number, Series>()

  at(labelValue: string | number): Series {
    let child = this.#children.get(labelValue)
    if (!child) {
      child = new Series()
      this.#children.set(labelValue, child)
    }
    return child
  }

  /** A label whose value is empty is left out. */
  samples([name, ...deeper]: string[], labels: Labels = {}): Sample[] {
    if (name === undefined) return [{ labels, value: this.value }]
    return [...this.#children].flatMap(([value, child]) =>
      child.samples(deeper, value ? { ...labels, [name]: value } : labels),
    )
  }
}

/** A histogram's series has the sum as its value, and a count under each bound. */
function observe(series: Series, seconds: number) {
  series.value += seconds
  series.at(BOUNDS.findIndex((bound) => seconds <= bound)).value++
}

function histogram(name: string, help: string, label: string, series: Series): Family {
  const result = family('histogram', name, help, [])
  for (const { labels, value: sum } of series.samples([label])) {
    const add = (suffix: string, value: number, more: Labels = {}) =>
      result.values.push({ metricName: `${result.name}_${suffix}`, labels: { ...labels, ...more }, value })
    const buckets = series.at(labels[label] ?? '')
    let count = 0
    for (const [at, bound] of BOUNDS.entries()) {
      count += buckets.at(at).value
      add('bucket', count, { le: Number.isFinite(bound) ? bound : '+Inf' })
    }
    add('sum', sum)
    add('count', count)
  }
  return result
}

const counter = (name: string, help: string, series: Series, labels: string[]) =>
  family('counter', name, help, series.samples(labels))

export interface CountingMeter extends Meter {
  collect(): Family[]
}

export function createMeter(): CountingMeter {
  const [calls, callSeconds, keyCalls, keyCosts] = [new Series(), new Series(), new Series(), new Series()]
  const [lookups, nativeCalls, nativeSeconds] = [new Series(), new Series(), new Series()]
  return {
    call(method, outcome, seconds, { kind = '', key, cost }) {
      calls.at(method).at(outcome).at(kind).value++
      observe(callSeconds.at(method), seconds)
      if (key === undefined) return
      keyCalls.at(key).at(outcome).at(kind).value++
      keyCosts.at(key).value += cost
    },
    cache(namespace, source) {
      lookups.at(namespace).at(source).value++
    },
    upstream(upstream, method, outcome, seconds) {
      nativeCalls.at(upstream).at(method).at(outcome).value++
      observe(nativeSeconds.at(upstream), seconds)
    },
    collect: () => [
      counter('calls_total', 'JSON-RPC calls answered.', calls, ['method', 'outcome', 'kind']),
      counter('key_calls_total', 'The same, by the name of the API key.', keyCalls, ['key', 'outcome', 'kind']),
      counter('key_cost_total', 'The method cost that each key has spent.', keyCosts, ['key']),
      histogram('call_duration_seconds', 'The time that calls took to answer.', 'method', callSeconds),
      counter('cache_lookups_total', 'Cache lookups, by where the value was found.', lookups, ['shelf', 'source']),
      counter('upstream_calls_total', 'Native calls made to nodes.', nativeCalls, ['upstream', 'method', 'outcome']),
      histogram('upstream_call_duration_seconds', 'The time that native calls took.', 'upstream', nativeSeconds),
    ],
  }
}
