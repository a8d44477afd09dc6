import type { Chain } from '../chain/index.ts'
import type { UpstreamStatus } from '../filecoin/index.ts'
import type { Coverage } from '../index/window.ts'
import type { Services } from '../methods/method.ts'
import { createSingleFlight, ignore, within } from '../support/index.ts'

const PROBE_MS = 4000
/** Anyone may ask, so a result is reused rather than passed on to the node each time. */
const RESULT_MS = 1000

export interface Status {
  /** `block` is what eth_blockNumber answers, and `lagSeconds` is the age of the head above it. */
  head: { block: number; lagSeconds: number } | undefined
  index: Coverage | undefined
  upstreams: UpstreamStatus[]
}

/** What the process knows now, without asking anyone. */
export function statusOf({ chain: { head, node }, index }: Services): Status {
  const view = head.lastSeen()
  return {
    head: view && { block: view.latest.height, lagSeconds: Math.max(0, Date.now() / 1000 - view.head.timestamp) },
    index: index.hashes.coverage(),
    upstreams: node.upstreams(),
  }
}

/** Tells whether some upstream gives the head now. It asks, and so needs no work in the background. */
export function createReadiness({ head, network, runtime }: Chain): () => Promise<boolean> {
  const singleFlight = createSingleFlight<boolean>(runtime)
  let last = { isReady: false, at: Number.NEGATIVE_INFINITY }

  async function probe() {
    const isReady = Boolean(await within(PROBE_MS, Promise.all([head.refresh(), network()])).catch(ignore))
    last = { isReady, at: Date.now() }
    return isReady
  }

  return async () => (Date.now() - last.at < RESULT_MS ? last.isReady : singleFlight('', probe))
}
