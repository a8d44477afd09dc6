import type { Services } from '../../methods/method.ts'
import { ignore, VERSION, within } from '../../support/index.ts'
import { gatewayStatus } from '../status.ts'
import { type Family, family, type Labels, type Sample } from './meter.ts'

const NETWORK_WAIT_MS = 100

/** What is not known has no sample, since a zero would read as a measurement. */
const sample = (value: number | boolean | undefined, labels: Labels = {}): Sample[] =>
  value === undefined ? [] : [{ labels, value: Number(value) }]

interface Watched {
  services: Services
  sockets: { count(): number }
}

const gauge = (name: string, help: string, values: Sample[], aggregator?: Family['aggregator']) =>
  family('gauge', name, help, values, aggregator)

export const socketGauges = ({ services, sockets }: Watched): Family[] => [
  gauge('sockets', 'Open WebSockets.', sample(sockets.count())),
  gauge('subscriptions', 'Subscriptions on them.', sample(services.follow.hub.count())),
]

/** Where processes differ, the worst of them is shown. */
export async function gatewayGauges(watched: Watched): Promise<Family[]> {
  const { services } = watched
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
    gauge('build_info', 'Always 1, with the version as a label.', sample(1, { version: VERSION }), 'max'),
    gauge('latest_block', 'The number of the latest executed block.', sample(head?.block), 'min'),
    gauge('head_lag_seconds', 'The age of the head by its timestamp.', sample(head?.lagSeconds), 'max'),
    gauge('head_stale', '1 while the head is too old for readiness.', sample(head?.isStale), 'max'),
    gauge('index_epochs', 'Epochs of the window that are indexed.', sample(index?.indexed), 'min'),
    gauge('index_coverage_ratio', 'The part of the window that is indexed.', sample(coverage), 'min'),
    gauge('index_seconds_left', 'How long the index needs within a quota.', sample(index?.secondsLeft), 'max'),
    gauge('upstream_quota_used_ratio', "The part of an upstream's quota that is in use.", quotaUse, 'max'),
    gauge('upstream_pause_seconds', 'How long until a quota allows requests again.', pauses, 'max'),
    gauge('upstream_healthy', '1 while an upstream is in use.', health, 'min'),
    gauge('upstream_height', "The height of an upstream's head.", heights, 'min'),
    gauge(
      'redis_healthy',
      '1 if Redis answered the last command, and takes writes.',
      sample(chain.storage.isHealthy?.()),
      'min',
    ),
    gauge('fvm_trusted', "1 while the gateway's FVM answers for a network version.", fvms, 'min'),
    gauge('cache_bytes', 'The estimated size of the memory cache.', sample(chain.cache.bytes())),
    gauge('request_memory_bytes', 'What requests and their answers hold.', sample(chain.memory.heldBytes())),
    gauge('requests_waiting', 'Requests that wait for memory.', sample(chain.memory.waiting())),
    ...socketGauges(watched),
  ]
}
