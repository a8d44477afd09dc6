import type { Services } from '../../methods/method.ts'
import { ignore, type Meter, VERSION, within } from '../../support/index.ts'
import { gatewayStatus } from '../status.ts'
import { createMeter, type Family, family, type Labels, render, type Sample } from './meter.ts'

const NETWORK_WAIT_MS = 100

/** What is not known has no sample, since a zero would read as a measurement. */
const sample = (value: number | boolean | undefined, labels: Labels = {}): Sample[] =>
  value === undefined ? [] : [{ labels, value: Number(value) }]

interface Watched {
  services: Services
  sockets: { count(): number }
  rpc: { memory: Record<'heldBytes' | 'waiting', () => number> }
}

export const socketGauges = ({ services, sockets }: Watched): Family[] => [
  family('gauge', 'sockets', 'Open WebSockets.', sample(sockets.count())),
  family('gauge', 'subscriptions', 'Subscriptions on them.', sample(services.follow.hub.count())),
]

/** Where processes differ, the worst of them is shown. */
async function gaugesOf(watched: Watched): Promise<Family[]> {
  const { services, rpc } = watched
  const { chain } = services
  // A node that has given a head has told its network too, so this asks nothing.
  const network = chain.head.lastSeen() && (await within(NETWORK_WAIT_MS, chain.network()).catch(ignore))
  const { head, index, upstreams } = gatewayStatus(services, network)
  const health = upstreams.flatMap(({ name, healthy }) => sample(healthy, { upstream: name }))
  const heights = upstreams.flatMap(({ name, height }) => sample(height, { upstream: name }))
  const quotaUse = upstreams.flatMap(({ name, budget }) => sample(budget?.used, { upstream: name }))
  const pauses = upstreams.flatMap(({ name, budget }) => sample(budget && budget.pauseMs / 1000, { upstream: name }))
  const fvms = services.calls.fvm.statuses().flatMap(({ version, state }) => sample(state === 'trusted', { version }))
  const coverage = index && (index.wanted ? index.indexed / index.wanted : 1)
  return [
    family('gauge', 'build_info', 'Always 1, with the version as a label.', sample(1, { version: VERSION }), 'max'),
    family('gauge', 'latest_block', 'The number of the latest executed block.', sample(head?.block), 'min'),
    family('gauge', 'head_lag_seconds', 'The age of the head by its timestamp.', sample(head?.lagSeconds), 'max'),
    family('gauge', 'head_stale', '1 while the head is too old for readiness.', sample(head?.isStale), 'max'),
    family('gauge', 'index_epochs', 'Epochs of the window that are indexed.', sample(index?.indexed), 'min'),
    family('gauge', 'index_coverage_ratio', 'The part of the window that is indexed.', sample(coverage), 'min'),
    family(
      'gauge',
      'index_seconds_left',
      'How long the index needs within a quota.',
      sample(index?.secondsLeft),
      'max',
    ),
    family('gauge', 'upstream_quota_used_ratio', "The part of an upstream's quota that is in use.", quotaUse, 'max'),
    family('gauge', 'upstream_pause_seconds', 'How long until a quota allows requests again.', pauses, 'max'),
    family('gauge', 'upstream_healthy', '1 while an upstream is in use.', health, 'min'),
    family('gauge', 'upstream_height', "The height of an upstream's head.", heights, 'min'),
    family(
      'gauge',
      'redis_healthy',
      '1 if Redis answered the last command, and takes writes.',
      sample(chain.storage.isHealthy?.()),
      'min',
    ),
    family('gauge', 'fvm_trusted', "1 while the gateway's FVM answers for a network version.", fvms, 'min'),
    family('gauge', 'cache_bytes', 'The estimated size of the memory cache.', sample(chain.cache.bytes())),
    family('gauge', 'request_memory_bytes', 'What requests and their answers hold.', sample(rpc.memory.heldBytes())),
    family('gauge', 'requests_waiting', 'Requests that wait for memory.', sample(rpc.memory.waiting())),
    ...socketGauges(watched),
  ]
}

export interface Metrics {
  meter: Meter
  /** Adds the gauges of a gateway, which cannot be made before its meter. @internal */
  watch(gateway: Watched): void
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
  let watched: Watched | undefined

  const collect = async () => [...tallies(), ...(watched ? await gaugesOf(watched) : []), ...((await more?.()) ?? [])]

  return {
    meter,
    watch(gateway) {
      watched = gateway
    },
    collect,
    render: async () => render([await collect()], labels),
  }
}
