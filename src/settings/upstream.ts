import { choice, integer, list, text } from './setting.ts'

export const upstreamSettings = {
  upstream: list("A node's native API: an http(s) or ws(s) URL, or the form of FULLNODE_API_INFO", 'URL'),
  token: text('The API token for upstreams that name none themselves', 'TOKEN', undefined),
  network: choice(
    'Use a public endpoint of this network; with --upstream, leave out nodes of any other',
    ['mainnet', 'calibration'],
    undefined,
  ),
  upstreamTimeoutMs: integer('How long a node gets to answer', 12_000, { hint: 'MS' }),
  upstreamHeavyTimeoutMs: integer('The same for calls that execute or search', 120_000, { hint: 'MS' }),
  upstreamRetries: integer('How often a failed call goes round the upstreams again', 3, { min: 0, max: 10 }),
  upstreamConcurrency: integer('The most requests under way to one node, heavy ones apart', 16),
  upstreamHeavyConcurrency: integer('The most calls that execute or search on one node at a time', 8),
  upstreamQueue: integer('The most heavy calls that wait for one node; 16 times as many quick requests may', 1024, {
    min: 0,
  }),
  upstreamBatch: integer("The most calls in one request to a node; a node's lower limit is learnt", 256),
  healthMs: integer('How often each upstream is checked', 3000, { hint: 'MS' }),
  maxLag: integer('How far a node may be behind another before it is left out', 2, { min: 0, hint: 'EPOCHS' }),
}
