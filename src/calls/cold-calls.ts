// A node can run a whole call in one round trip, where the gateway needs several to read its state. So a node with
// high latency or a quota answers a cold call, and the gateway loads the state of busy contracts in the background.

import { LRUCache } from 'lru-cache'
import type { EvmChain } from '../chain/index.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Outcome } from '../evm/outcome.ts'
import { hasOverrides } from '../evm/overrides.ts'
import { BACKGROUND } from '../limits/index.ts'
import { ignore } from '../support/index.ts'
import type { Interpreter } from './interpreter.ts'
import { prefetchByTrace } from './prefetch.ts'
import { type CallQuery, type CallRoute, noteReason } from './route.ts'

/** The number of cold calls after which a contract's state is loaded. */
const WARM_AFTER = 3
const COUNTED_CONTRACTS = 10_000
/** Each call on the node is a request of its own, while the reads of any number of calls share their batches. */
const AT_ONCE = { onNode: 4, prefetching: 4, warming: 4 }

const NOT_CACHED = new Error('the call reads state that is not cached')

function refuseToLoad(): never {
  throw NOT_CACHED
}

/** The interpreter's route for calls, which goes to `onNode` first where that is quicker. */
export function createColdCallRoute(chain: EvmChain, interpreter: Interpreter, onNode: () => CallRoute): CallRoute {
  const { node, runtime } = chain
  const coldCalls = new LRUCache<Hex, number>({ max: COUNTED_CONTRACTS })
  const warming = new Set<Hex>()
  let running = 0
  let prefetching = 0
  let hasNodeAnswered = false

  async function interpret({ call, round, overrides, task }: CallQuery, beforeLoad?: () => void) {
    return (await interpreter.session(round, task, overrides, { beforeLoad })).run(call)
  }

  /** Gives a function that starts the call's prefetch, once. */
  function prefetcher({ call, round }: CallQuery) {
    let hasStarted = false
    return () => {
      if (hasStarted || prefetching >= AT_ONCE.prefetching) return
      hasStarted = true
      prefetching++
      const loaded = prefetchByTrace(chain, call, round).catch(ignore)
      runtime.keepAlive(loaded.then(() => prefetching--))
    }
  }

  function warm(to: Hex, request: CallQuery) {
    const count = (coldCalls.get(to) ?? 0) + 1
    coldCalls.set(to, count)
    if (count < WARM_AFTER || warming.has(to) || warming.size >= AT_ONCE.warming) return
    warming.add(to)
    const loaded = node.admit(BACKGROUND).then(() => interpret({ ...request, task: BACKGROUND }))
    runtime.keepAlive(loaded.catch(ignore).then(() => warming.delete(to)))
  }

  async function askNode(to: Hex, request: CallQuery): Promise<Outcome | undefined> {
    if (running >= AT_ONCE.onNode) return undefined
    running++
    const answer = Promise.resolve(onNode().call?.(request)).finally(() => running--)
    runtime.keepAlive(answer.catch(ignore))
    const outcome = await answer.catch((error: unknown) => noteReason({}, error))
    hasNodeAnswered = outcome !== undefined
    if (outcome) warm(to, request)
    return outcome
  }

  async function call(request: CallQuery): Promise<Outcome> {
    const { call, overrides } = request
    // With other code, the node's run would read other state.
    if (!call.to || !node.isCostly() || overrides.state?.get(call.to)?.code) return interpret(request)
    const startPrefetch = prefetcher(request)
    if (hasOverrides(overrides)) return interpret(request, startPrefetch)
    try {
      return await interpret(request, refuseToLoad)
    } catch (error) {
      if (error !== NOT_CACHED) throw error
    }
    // Learning that the node will not answer may take a round trip too.
    if (!hasNodeAnswered) startPrefetch()
    return (await askNode(call.to, request)) ?? interpret(request, startPrefetch)
  }

  return { call }
}
