// State that is not cached costs a round trip for each level of its trie, and a node can run the whole call in one.
// So where the node is far or has a quota, it answers a cold call, and the gateway loads what is often needed behind it.

import { LRUCache } from 'lru-cache'
import type { EvmChain } from '../chain/index.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Round } from '../codec/tipset.ts'
import { ignore } from '../support/index.ts'
import { NotCached } from './account.ts'
import type { Outcome } from './outcome.ts'
import type { Call } from './session.ts'

/** From this round trip on, a cold call waits longer for its state than a node takes to run it. */
const FAR_MS = 10
/** A contract is warmed from this cold call on. */
const OFTEN = 3
const COUNTED_CONTRACTS = 10_000
/** Each call on the node is a request of its own, while the reads of any number of calls share their batches. */
const AT_ONCE = { onNode: 4, warming: 4 }

interface Runners {
  /** Throws FallbackToNode. */
  inGateway(call: Call, round: Round, options?: { cachedOnly: boolean }): Promise<Outcome>
  /** Undefined if the node has no quick and exact way. */
  onNode(call: Call, round: Round): Promise<Outcome | undefined>
}

/** Runs a call without overrides where that is quickest. Throws FallbackToNode, as a run in the gateway does. */
export function createQuickestRunner({ node, runtime }: EvmChain, { inGateway, onNode }: Runners) {
  const coldCalls = new LRUCache<Hex, number>({ max: COUNTED_CONTRACTS })
  const warming = new Set<Hex>()
  let running = 0

  function warm(to: Hex, call: Call, round: Round) {
    const count = (coldCalls.get(to) ?? 0) + 1
    coldCalls.set(to, count)
    if (count < OFTEN || warming.has(to) || warming.size >= AT_ONCE.warming) return
    if (node.hasQuota() && node.backgroundWaitMs('bulk')) return
    warming.add(to)
    const loaded = inGateway(call, round).then(ignore, ignore)
    runtime.keepAlive(loaded.then(() => warming.delete(to)))
  }

  async function cold(to: Hex, call: Call, round: Round): Promise<Outcome | undefined> {
    if (running >= AT_ONCE.onNode) return undefined
    running++
    const answer = onNode(call, round).finally(() => running--)
    runtime.keepAlive(answer.catch(ignore))
    const outcome = await answer
    if (outcome) warm(to, call, round)
    return outcome
  }

  return async (call: Call, round: Round): Promise<Outcome> => {
    const isFar = (node.roundTripMs() ?? 0) >= FAR_MS || node.hasQuota()
    if (!isFar || !call.to) return inGateway(call, round)
    try {
      return await inGateway(call, round, { cachedOnly: true })
    } catch (error) {
      if (!(error instanceof NotCached)) throw error
    }
    return (await cold(call.to, call, round)) ?? inGateway(call, round)
  }
}
