import type { TipsetKey } from '../codec/cid.ts'
import type { Tipset } from '../codec/tipset.ts'
import { type Requester, throwIfGone } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import { type Runtime, sleep, timed } from '../support/index.ts'
import {
  API,
  capabilityOf,
  type Declaration,
  type NativeCall,
  type NativeMethod,
  STREAMED_API,
  type StreamedArgs,
  type StreamedMethod,
} from './api.ts'
import { endpointsOf } from './endpoint.ts'
import { QuotaError } from './errors.ts'
import { createHeadReader, type HeadWatch, watchHead } from './head.ts'
import { createHealthChecker } from './health.ts'
import { createUpstreamPool, type UpstreamStatus } from './pool.ts'
import { createRouter, MAX_PAUSED_MS, type RoutedCall } from './router.ts'
import type { BucketStore } from './upstream/bucket-sync.ts'
import type { ReadBody } from './upstream/client.ts'
import type { HeadSchedule } from './upstream/index.ts'
import { createUpstream, type Upstream } from './upstream/index.ts'
import { type RelayedCall, relayedCapability } from './upstream/relay.ts'
import type { Shares } from './upstream/shares.ts'

/** The native API of the upstream nodes, as one node. Every failure is a NodeError, or a client's QuotaError. */
export interface FilecoinNode {
  /** Quick calls made in the same turn travel as one batch. */
  call: NativeCall
  /** The node for one requester, whose heavy calls take their turn in its queue, and are dropped there once unwanted. */
  as(requester: Requester | undefined): Pick<FilecoinNode, 'call' | 'stream'>
  /**
   * Hands the bytes of the whole JSON-RPC response to `read`, which throws `toNodeError` of an error in it.
   * `read` must throw if the answer is incomplete, and may then be called again, from the start.
   */
  stream<M extends StreamedMethod, T>(method: M, args: StreamedArgs<M>, read: ReadBody<T>): Promise<T>
  /** The text of the result of a client's call. Any node may give one that `isFixed` by its CIDs and by `keys`. */
  relay(call: RelayedCall, isFixed: boolean, keys: readonly TipsetKey[]): Promise<string>
  /**
   * Runs `work` against one upstream that is on the leader's branch. The calls that it makes in one turn go as one
   * request, so that one node answers them even behind a load balancer. If that upstream fails, `work` runs again on
   * the next. So it may catch a NodeError, but must let any other error pass.
   */
  together<T>(work: (call: NativeCall) => Promise<T>): Promise<T>
  /**
   * Waits until the quota has room for a step of work that reads so many tipsets, or for one poll if none. The step's
   * calls are then made as usual. A client's wait ends in a QuotaError if it would be long, and in a LimitError if the
   * client goes. Other waits last as long as it takes, or until the signal aborts.
   */
  admit(requester: Requester, tipsets?: number): Promise<void>
  /** How many tipsets can be read for this requester without a long wait. At least 1, and Infinity without a quota. */
  affordableTipsets(requester: Requester): number
  /** Whether round trips are worth saving: the node is distant, or has a tight quota. */
  isCostly(): boolean
  /** Calls `onChange` whenever the head may have moved. */
  watchHead(onChange: () => void): HeadWatch
  /** Whether any call but for the head is under way, so that background work can give way. */
  isBusy(): boolean
  /** Whether eth_call, on every upstream that serves it, sees the block that it is given. Forest's sees the next. */
  hasExactEthCall(): boolean
  /** When a head that was read at `readAt` is to be read again. Undefined if no quota stands in the way. */
  headSchedule(head: Tipset, readAt: number): HeadSchedule | undefined
  /** As of the last call or health check. */
  upstreams(): UpstreamStatus[]
  /** Begins health checks, where the runtime allows background work. */
  start(): void
  close(): void
}

/** A wait for the quota ends early if the quota grows, or the gateway closes. */
const RECHECK_MS = 1000

/** What was read when a node was admitted is not asked for again. */
const FROM_IDENTITY: Partial<Record<NativeMethod, (upstream: Upstream) => unknown>> = {
  StateGetNetworkParams: (upstream) => upstream.identity()?.params,
  ChainGetGenesis: (upstream) => upstream.identity()?.genesis,
}

function routedCallOf(method: NativeMethod, args: unknown[], requester?: Requester): RoutedCall<unknown> {
  const declaration = API[method] as Declaration
  return {
    ...declaration,
    method,
    run: async (upstream) =>
      FROM_IDENTITY[method]?.(upstream) ?? upstream.callFor(requester)(method, ...(args as never)),
    isEmpty: (result) => declaration.isEmpty?.(result, ...args) ?? false,
  }
}

/** Replicas share their upstreams' quotas through `store`. */
export function createFilecoinNode(settings: Settings, runtime: Runtime, store?: () => BucketStore): FilecoinNode {
  const upstreams = endpointsOf(settings).map((endpoint) => createUpstream(endpoint, settings, runtime, store))
  const pool = createUpstreamPool(upstreams, settings, runtime)
  const health = createHealthChecker(pool, settings, runtime)
  const heads = createHeadReader(pool)
  const route = createRouter(pool, health, settings, runtime, () => isClosed)
  let checking: AbortController | undefined
  let isClosed = false
  let busy = 0

  const leading = () => pool.leader() ?? (upstreams[0] as Upstream)

  const usable = () => [...new Set([leading(), ...upstreams.filter(pool.isUsable)])]

  /** Where calls go: to the leader, unless it is paused. */
  const unpaused = () => usable().find(({ bucket }) => !bucket.pauseMs()) ?? leading()

  /** A client is not refused for one upstream's quota while another has none. */
  function sharesFor({ priority }: Requester) {
    const unlimited = priority === 'client' && usable().find(({ bucket }) => !bucket.quota() && !bucket.pauseMs())
    return (unlimited || unpaused()).shares
  }

  async function waitForShare(requester: Requester, tryTaking: (shares: Shares) => number) {
    const deadline = requester.priority === 'client' ? Date.now() + MAX_PAUSED_MS : Infinity
    while (!isClosed && !requester.signal?.aborted) {
      const waitMs = tryTaking(sharesFor(requester))
      if (!waitMs) return
      if (Date.now() + waitMs > deadline) throw new QuotaError(waitMs)
      await timed(runtime, 'queue:quota', sleep(Math.min(waitMs, RECHECK_MS), requester.signal))
    }
    if (requester.priority === 'client') throwIfGone(requester)
  }

  /** `args` show which tipsets the call reads. */
  async function work<T>(routed: RoutedCall<T>, args?: readonly unknown[]) {
    const client = runtime.timelines?.getStore()?.client
    if (client !== undefined && upstreams.some(({ bucket }) => bucket.quota()))
      await waitForShare({ priority: 'client', client }, (shares) => shares.tryCall(client))
    busy++
    try {
      return await timed(
        runtime,
        `node:${routed.method}`,
        route(args ? { ...routed, settledAt: () => heads.settledAt(args) } : routed),
      )
    } finally {
      busy--
    }
  }

  const as: FilecoinNode['as'] = (requester) => ({
    call: ((method, ...args) =>
      method === 'ChainHead'
        ? timed(runtime, 'node:ChainHead', route(heads.call()))
        : work(routedCallOf(method, args, requester), args)) as NativeCall,
    stream(method, args, read) {
      const params = (STREAMED_API[method] as (...args: unknown[]) => unknown[])(...args)
      return work(
        {
          method: capabilityOf(method, params),
          weight: 'heavy',
          errorsAreFinal: true,
          run: (upstream) => upstream.stream(method, params, read, requester),
        },
        args,
      )
    },
  })

  return {
    ...as(undefined),
    as,
    relay: (call, isFixed, keys) =>
      work(
        {
          method: relayedCapability(call),
          weight: call.weight,
          errorsAreFinal: true,
          isLookup: !keys.length,
          ...(!isFixed && { from: 'leader' }),
          run: (upstream) => upstream.relay(call),
        },
        keys,
      ),
    together: (run) =>
      work({
        method: 'calls to one node',
        weight: 'heavy',
        from: 'branch',
        errorsAreFinal: true,
        run: (upstream) => run(upstream.together()),
      }),
    admit: (requester, tipsets = 1) => waitForShare(requester, (shares) => shares.tryStep(requester, tipsets)),
    affordableTipsets: (requester) => sharesFor(requester).affordableTipsets(requester),
    isCostly: () => leading().isCostly(),
    watchHead: (onChange) => watchHead(pool, runtime, onChange),
    isBusy: () => busy > 0,
    hasExactEthCall: () => !upstreams.some(({ identity }) => identity()?.isForest),
    headSchedule: (head, readAt) => unpaused().headSchedule(head, readAt),
    upstreams: pool.statuses,
    start() {
      if (checking) return
      checking = new AbortController()
      void health.keepChecking(checking.signal)
    },
    close() {
      isClosed = true
      checking?.abort()
      for (const upstream of upstreams) upstream.close()
    },
  }
}
