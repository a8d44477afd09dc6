import type { Network } from '../chain/context.ts'
import type { Chain } from '../chain/index.ts'
import type { Tipset } from '../codec/tipset.ts'
import { NETWORKS, type UpstreamStatus } from '../filecoin/index.ts'
import type { FvmStatus } from '../fvm/index.ts'
import { type Kind, kindsInUse } from '../indexer/kinds.ts'
import type { HeightRange } from '../indexer/ranges.ts'
import type { Progress } from '../indexer/window.ts'
import { createSingleFlight } from '../limits/index.ts'
import type { Services } from '../methods/method.ts'
import type { Settings } from '../settings/index.ts'
import { ignore, within } from '../support/index.ts'

const PROBE_MS = 4000
/** Anyone may ask, so a result is reused rather than passed on to the node each time. */
const RESULT_MS = 1000
/** Twenty null rounds in a row are far rarer than a node that has fallen behind. */
const PUBLIC_MAX_HEAD_AGE_MS = 600_000

const ageMsOf = ({ timestamp }: Tipset) => Math.max(0, Date.now() - timestamp * 1000)

/** A private chain may rest, or keep a clock of its own, so only the setting puts a limit on it. */
function isStale(head: Tipset, { chainId }: Network, { maxHeadAgeMs }: Settings) {
  const isPublic = Object.values(NETWORKS).some((known) => BigInt(known.chainId) === chainId)
  const limit = maxHeadAgeMs ?? (isPublic ? PUBLIC_MAX_HEAD_AGE_MS : 0)
  return limit > 0 && ageMsOf(head) > limit
}

export interface Status {
  /** `block` is what eth_blockNumber answers, and `lagSeconds` is the age of the head above it. */
  head: { block: number; lagSeconds: number; isStale: boolean | undefined } | undefined
  index: Progress | undefined
  upstreams: UpstreamStatus[]
  fvms: FvmStatus[]
}

/** What the process knows now, without asking anyone. */
export function gatewayStatus(
  { chain: { head, node, settings }, index, calls }: Services,
  network: Network | undefined,
): Status {
  const view = head.lastSeen()
  return {
    head: view && {
      block: view.latest.height,
      lagSeconds: ageMsOf(view.head) / 1000,
      isStale: network && isStale(view.head, network, settings),
    },
    index: index.window.progress(),
    upstreams: node.upstreams(),
    fvms: calls.fvm.statuses(),
  }
}

/** The epochs that the index covers, for each kind of key. */
export type Indexed = (readonly [Kind, HeightRange[]])[]

/** An open page asks every few seconds, and reading history takes some commands of Redis. */
const HISTORY_RESULT_MS = 30_000

/** Callers share a run, and its result for `maxAgeMs`. */
function reusing<T>({ runtime }: Chain, maxAgeMs: number, read: () => Promise<T>): () => Promise<T> {
  const singleFlight = createSingleFlight<T>(runtime)
  let last: { value: T; at: number } | undefined
  async function readAndKeep() {
    last = { value: await read(), at: Date.now() }
    return last.value
  }
  return async () => (last && Date.now() - last.at < maxAgeMs ? last.value : singleFlight('', readAndKeep))
}

export const createIndexedReader = ({ chain, index }: Services): (() => Promise<Indexed>) =>
  reusing(chain, index.history ? HISTORY_RESULT_MS : 0, async () => {
    const view = await chain.head.current()
    return Promise.all(
      kindsInUse(chain.settings).map(async (kind) => [kind, await index.covered(view, [kind])] as const),
    )
  })

export type Readiness = 'ready' | 'stale' | 'down'

/** Tells whether some upstream gives a recent head now. It asks, and so needs no work in the background. */
export const createReadiness = (chain: Chain): (() => Promise<Readiness>) =>
  reusing(chain, RESULT_MS, async () => {
    const [view, network] =
      (await within(PROBE_MS, Promise.all([chain.head.refresh(), chain.network()])).catch(ignore)) ?? []
    if (!view || !network) return 'down'
    return isStale(view.head, network, chain.settings) ? 'stale' : 'ready'
  })
