// State that is not cached costs a round trip for each level of its trie, and a node can run the whole call in one.
// So where the node is far or has a quota, it answers a cold call, and the gateway loads what is often needed behind it.
// A call that the node cannot answer has its state prefetched, in two round trips.

import { LRUCache } from 'lru-cache'
import type { EvmChain } from '../chain/index.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Round } from '../codec/tipset.ts'
import { FallbackToNode } from '../evm/fallback.ts'
import type { Outcome } from '../evm/outcome.ts'
import { hasOverrides, type Overrides } from '../evm/overrides.ts'
import type { Call } from '../evm/session.ts'
import { ignore } from '../support/index.ts'
import { prefetch } from './prefetch.ts'

/** From this round trip on, a cold call waits longer for its state than a node takes to run it. */
const FAR_MS = 10
/** A contract is warmed from this cold call on. */
const OFTEN = 3
const COUNTED_CONTRACTS = 10_000
/** Each call on the node is a request of its own, while the reads of any number of calls share their batches. */
const AT_ONCE = { onNode: 4, prefetching: 4, warming: 4 }

interface Runners {
  /** Throws FallbackToNode. It calls `beforeLoad` for state that is not cached. */
  inGateway(call: Call, round: Round, overrides: Overrides, beforeLoad?: () => void): Promise<Outcome>
  /** Undefined if the node has no quick and exact way. */
  onNode(call: Call, round: Round): Promise<Outcome | undefined>
}

/** Ends a run that may use only what is cached. */
class NotCached extends FallbackToNode {
  override name = 'NotCached'
}

function refuseToLoad(): never {
  throw new NotCached('reads state that is not cached')
}

/** Runs a call where that is quickest. Throws FallbackToNode, as a run in the gateway does. */
export function createQuickestRunner(chain: EvmChain, { inGateway, onNode }: Runners) {
  const { node, runtime } = chain
  const coldCalls = new LRUCache<Hex, number>({ max: COUNTED_CONTRACTS })
  const warming = new Set<Hex>()
  let [running, prefetching] = [0, 0]
  let hasNodeAnswered = false

  /** Gives a function that starts the call's prefetch, once. */
  function prefetcher(to: Hex, { input }: Call, round: Round) {
    let hasStarted = false
    return () => {
      if (hasStarted || prefetching >= AT_ONCE.prefetching) return
      hasStarted = true
      prefetching++
      const loaded = prefetch(chain, to, input, round).catch(ignore)
      runtime.keepAlive(loaded.then(() => prefetching--))
    }
  }

  function warm(to: Hex, call: Call, round: Round) {
    const count = (coldCalls.get(to) ?? 0) + 1
    coldCalls.set(to, count)
    if (count < OFTEN || warming.has(to) || warming.size >= AT_ONCE.warming) return
    if (node.hasQuota() && node.backgroundWaitMs('bulk')) return
    warming.add(to)
    const loaded = inGateway(call, round, {}).then(ignore, ignore)
    runtime.keepAlive(loaded.then(() => warming.delete(to)))
  }

  async function cold(to: Hex, call: Call, round: Round): Promise<Outcome | undefined> {
    if (running >= AT_ONCE.onNode) return undefined
    running++
    const answer = onNode(call, round).finally(() => running--)
    runtime.keepAlive(answer.catch(ignore))
    const outcome = await answer
    hasNodeAnswered = outcome !== undefined
    if (outcome) warm(to, call, round)
    return outcome
  }

  async function far(to: Hex, call: Call, round: Round, overrides: Overrides): Promise<Outcome> {
    // The node's run would be of other code.
    if (overrides.state?.get(to)?.code) return inGateway(call, round, overrides)
    const startPrefetch = prefetcher(to, call, round)
    if (hasOverrides(overrides)) return inGateway(call, round, overrides, startPrefetch)
    try {
      return await inGateway(call, round, overrides, refuseToLoad)
    } catch (error) {
      if (!(error instanceof NotCached)) throw error
    }
    // Learning that the node will not answer may take a round trip too.
    if (!hasNodeAnswered) startPrefetch()
    return (await cold(to, call, round)) ?? inGateway(call, round, overrides, startPrefetch)
  }

  return (call: Call, round: Round, overrides: Overrides): Promise<Outcome> => {
    const isFar = (node.roundTripMs() ?? 0) >= FAR_MS || node.hasQuota()
    return isFar && call.to ? far(call.to, call, round, overrides) : inGateway(call, round, overrides)
  }
}
