import { html } from 'hono/html'
import type { Network } from '../../chain/context.ts'
import { quantity } from '../../codec/bytes.ts'
import type { UpstreamStatus } from '../../filecoin/index.ts'
import { type BucketStatus, describeQuota } from '../../filecoin/index.ts'
import type { FvmStatus } from '../../fvm/index.ts'
import { KINDS } from '../../indexer/kinds.ts'
import { describeRanges } from '../../indexer/ranges.ts'
import { formatDuration } from '../../support/index.ts'
import type { Indexed, Readiness, Status } from '../status.ts'

const MAINNET = 314n
const NAMES = new Map([
  [MAINNET, 'Filecoin Mainnet'],
  [314_159n, 'Filecoin Calibration'],
])
/** A probe that has not ended yet is `slow`. Each has its note on the head, and its word for an upstream that is in use. */
const STATES = {
  ready: { note: 'following the head', upstream: 'healthy', tone: 'good' },
  slow: { note: 'the node is slow to answer', upstream: 'slow', tone: 'warn' },
  stale: { note: 'stale: the node is behind', upstream: 'stale', tone: 'bad' },
  down: { note: 'no node answers', upstream: 'no answer', tone: 'bad' },
}
type HealthLabel = (typeof STATES)[keyof typeof STATES]

const UNKNOWN = '–'
const UNITS = [
  [86_400, 'days'],
  [3600, 'h'],
  [60, 'min'],
] as const

function formatAge(seconds: number): string {
  const [size, unit] = UNITS.find(([size]) => seconds >= 2 * size) ?? [1, 's']
  return `${Math.floor(seconds / size)} ${unit}`
}

const formatNumber = (value: number) => value.toLocaleString('en-US')

/** The parameter of wallet_addEthereumChain (EIP-3085), but for the URL, which only the browser knows. */
function walletChain({ chainId, name }: Network) {
  const symbol = chainId === MAINNET ? 'FIL' : 'tFIL'
  return {
    chainId: quantity(chainId),
    chainName: NAMES.get(chainId) ?? `Filecoin ${name}`,
    nativeCurrency: { name: symbol, symbol, decimals: 18 },
  }
}

const figure = (title: string, value: string | undefined, note: string | undefined) =>
  html`<div><dt>${title}</dt><dd>${value ?? UNKNOWN}<small>${note}</small></dd></div>`

function describeBucket({ quota, used, pauseMs }: BucketStatus) {
  const pause = pauseMs ? `; paused for ${formatDuration(pauseMs / 1000)}` : ''
  return `${Math.round(100 * used)}% used of a quota of ${describeQuota(quota)} (${quota.source})${pause}`
}

const badge = (tone: string, text: string) => html`<b class="${tone}" data-state>${text}</b>`

const upstreamItem =
  ({ tone, upstream }: HealthLabel) =>
  ({ budget, name, healthy, height, problem }: UpstreamStatus) =>
    html`<li>
  ${healthy ? badge(tone, upstream) : badge('bad', 'not in use')} <code>${name}</code>
  <span>${problem ?? (height !== undefined && `head at ${formatNumber(height)}`)}</span>
  ${budget && html`<span>${describeBucket(budget)}</span>`}
</li>`

/** The kinds without native messages are shown only where the operator has chosen them. */
const indexedItems = (indexed: Indexed) =>
  indexed
    .filter(([kind, ranges]) => ranges.length || !kind.startsWith('eth-'))
    .map(
      ([kind, ranges]) => html`<li><b>${KINDS[kind].title}</b> <span>${describeRanges(ranges) || 'none'}</span></li>`,
    )

const fvmItem = (status: FvmStatus) =>
  status.state === 'trusted'
    ? html`<li>${badge('good', 'exact')} <span>network version ${status.version}</span></li>`
    : html`<li>${badge('bad', 'by the node')} <span>network version ${status.version}: the gateway's FVM ${status.reason}</span></li>`

/** The part of the page that changes, without the upstreams for a visitor who may not see them. `html` escapes all. */
export function renderFigures(
  { head, index, upstreams, fvms }: Omit<Status, 'upstreams'> & { upstreams: Status['upstreams'] | undefined },
  network: Network | undefined,
  readiness: Readiness | undefined,
  indexed: Indexed | undefined,
) {
  const isAnyInUse = upstreams?.some(({ healthy }) => healthy) ?? true
  const state = STATES[readiness ?? (isAnyInUse ? 'slow' : 'down')]
  const coverage = index && `${index.wanted ? Math.floor((100 * index.indexed) / index.wanted) : 100}%`
  const timeLeft = index?.secondsLeft ? `; about ${formatDuration(index.secondsLeft)} to go` : ''
  return html`<dl class="figures" id="network" data-prefix="${network?.prefix}" data-chain="${network && JSON.stringify(walletChain(network))}">
  ${figure('Network', network && (NAMES.get(network.chainId) ?? network.name), network && `chain id ${network.chainId}`)}
  ${figure('Latest block', head && formatNumber(head.block), state.note)}
  ${figure('Lag', head && formatAge(head.lagSeconds), network && `an epoch is ${network.blockDelay} s`)}
  ${figure('Index', coverage, index && `of the last ${formatNumber(index.wanted)} epochs${timeLeft}`)}
</dl>
<section><h2>Upstreams</h2><ul class="upstreams">${upstreams?.map(upstreamItem(state)) ?? html`<li>Enter an API key to see the upstreams</li>`}</ul></section>
${fvms.length > 0 && html`<section><h2>Gas</h2><ul class="upstreams">${fvms.map(fvmItem)}</ul></section>`}
<section><h2>Indexed blocks</h2><ul class="upstreams">${indexed ? indexedItems(indexed) : html`<li>cannot be read now</li>`}</ul></section>`
}
