import type { Tipset } from '../../codec/tipset.ts'
import type { Requester } from '../../limits/index.ts'
import type { Settings } from '../../settings/index.ts'
import type { Runtime } from '../../support/index.ts'
import { API, type Declaration, type NativeCall, type NativeReturn } from '../api.ts'
import type { Endpoint } from '../endpoint.ts'
import { absentOn, NodeError, type NodeFault } from '../errors.ts'
import { type Breaker, createBreaker } from './breaker.ts'
import { createBucket, type TokenBucket } from './bucket.ts'
import type { BucketStore } from './bucket-sync.ts'
import { createCaller, type NodeCaller } from './caller.ts'
import { type Capabilities, createCapabilities } from './capabilities.ts'
import { type Client, createClient } from './client.ts'
import { createHeightLookups } from './height-lookups.ts'
import { isTight, ONE_CALL, partOf, type Quota } from './quota.ts'
import type { RelayedCall } from './relay.ts'
import { withSubstitutes } from './substitutes.ts'
import { type Problem, TransportError } from './transport-error.ts'

/** When to read the head again, where each read is costly. All are times. */
export interface HeadSchedule {
  /** Until then, even a client who needs the newest head is given this one. */
  freshUntil: number
  /** The earliest read after a notice that the head has moved. */
  noticeAt: number
  pollAt: number
}

/** The part of a quota that polling takes while a head is overdue. */
const POLL_SHARE = 0.15
const POLLS_PER_EPOCH = 15
/** An epoch's blocks have all arrived after this part of it. */
const SETTLED = 1 / 3

interface HeadRead {
  head: Tipset
  readAt: number
  epochMs: number
  pollMs: number
}

/** While the node asks for a longer pause than this, the last head is served, up to that age. */
const PAUSE = { longMs: 1000, maxAgeMs: 120_000 }

/** No head can come before its epoch begins. A head that is late, or a chain that ignores the clock, is polled for. */
function scheduleHead({ head, readAt, epochMs, pollMs }: HeadRead, quota: Quota | undefined): HeadSchedule {
  const pollPart = quota ? partOf(quota, ONE_CALL) : 0
  const restMs = Math.min((pollPart / POLL_SHARE) * (quota?.windowMs ?? 0), 2 * epochMs)
  const noticeAt = readAt + restMs
  const beganAt = 1000 * head.timestamp
  if (readAt < beganAt || readAt >= beganAt + epochMs) {
    const gapMs = Math.max(pollMs, restMs || epochMs / POLLS_PER_EPOCH)
    return { freshUntil: readAt + restMs / 4, noticeAt, pollAt: readAt + gapMs }
  }
  const freshUntil = beganAt + epochMs * (readAt < beganAt + SETTLED * epochMs ? SETTLED : 1)
  return { freshUntil, noticeAt, pollAt: freshUntil + pollMs }
}

/** What a node is, and which chain it is on. */
export interface NodeIdentity {
  params: NativeReturn<'StateGetNetworkParams'>
  genesis: Tipset
  isForest: boolean
}

/** Private chains share a chain id, so the genesis tells them apart. */
export const isSameChain = (a: NodeIdentity, b: NodeIdentity): boolean =>
  a.params.Eip155ChainID === b.params.Eip155ChainID && a.genesis.hash === b.genesis.hash

export async function identifyNode(call: NativeCall): Promise<NodeIdentity> {
  const [params, genesis, version] = await Promise.all([
    call('StateGetNetworkParams'),
    call('ChainGetGenesis'),
    call('Version').catch(absentOn('unsupported', 'forbidden', 'refused')),
  ])
  // Forest names itself only of late, but has never reached version 1.
  const isForest = version?.Agent ? version.Agent === 'forest' : /^v?0\./.test(version?.Version ?? '')
  return { params, genesis, isForest }
}

/** A URL can come to lead to another node, so its chain is checked again this often, and after any failure. */
const IDENTITY_MS = 60_000

/** From this round trip on, it pays to save requests. */
const COSTLY_MS = 20

const NOT_THE_NODES_FAULT = new Set(['withheld', 'overloaded', 'throttled'])

/** One node: the calls to it, and all that is known of it. */
export interface Upstream
  extends Pick<Endpoint, 'name' | 'redact'>,
    Pick<Client, 'shares' | 'hasRoom' | 'silentMs' | 'openSocket' | 'close'>,
    Pick<NodeCaller, 'stream'> {
  breaker: Breaker
  bucket: TokenBucket
  capabilities: Capabilities
  /** A requester's heavy calls take their turn in its queue. */
  callFor(requester: Requester | undefined): NativeCall
  /** Calls of which those that are made in one turn go as one request. */
  together(): NativeCall
  relay(call: RelayedCall): Promise<string>
  /** The health check. */
  readHead(): Promise<Tipset>
  observedHead(): ObservedHead | undefined
  /** Undefined where reading the head costs next to nothing. */
  headSchedule(head: Tipset, readAt: number): HeadSchedule | undefined
  isCostly(): boolean
  identity(): NodeIdentity | undefined
  /** Has its chain checked again with its next head. */
  recheckIdentity(): void
  /** Opens the breaker on a node that has gone silent, and frees the calls that wait for it. */
  giveUp(failure: TransportError): void
}

/** A node's head, as of a request that was made at `askedAt`. */
export interface ObservedHead {
  head: Tipset
  askedAt: number
}

const CHECK_PROBLEMS: Partial<Record<NodeFault, Problem>> = {
  unsupported: { code: 'wrongPath', message: "it does not serve Filecoin's native API" },
  forbidden: { code: 'refusedToken', message: 'it refuses the token for every call, even for reading' },
}

function failedCheck({ fault, native }: NodeError) {
  const { code, message = 'it cannot tell its head or chain' } = CHECK_PROBLEMS[fault] ?? {}
  return new TransportError('broken', message, { code, ...(native && { upstreamMessage: native.message }) })
}

export function createUpstream(
  endpoint: Endpoint,
  settings: Settings,
  runtime: Runtime,
  store?: () => BucketStore,
): Upstream {
  const breaker = createBreaker()
  const bucket = createBucket(endpoint, runtime, store)
  const capabilities = createCapabilities()
  const client = createClient(endpoint, breaker, bucket, settings, runtime)
  const nullsActors = () => identity?.isForest ?? false
  const caller = createCaller({ endpoint, client, breaker, capabilities, nullsActors }, runtime)
  const heights = createHeightLookups(endpoint.name, () => observedHead?.head.height ?? 0, runtime)
  let identity: NodeIdentity | undefined
  let identified = { at: 0, lastFailure: breaker.lastFailure() }
  let observedHead: ObservedHead | undefined

  /** What identifies the node rides in the same batch, and so costs no round trip. */
  async function readHead(): Promise<Tipset> {
    const now = { at: Date.now(), lastFailure: breaker.lastFailure() }
    const known = now.at - identified.at < IDENTITY_MS && now.lastFailure === identified.lastFailure && identity
    try {
      const [head, found] = await Promise.all([
        caller.through(client.pipelines.check)('ChainHead'),
        known || identifyNode(withSubstitutes(caller.through(client.pipelines.check))),
      ])
      if (now.lastFailure !== identified.lastFailure) heights.forget()
      if (!known) {
        identity = found
        identified = now
      }
      if (now.at >= (observedHead?.askedAt ?? 0)) observedHead = { head, askedAt: now.at }
      if (breaker.isOpen()) {
        capabilities.forgetUnsupported()
        bucket.forgetLearnt()
      }
      breaker.passCheck()
      return head
    } catch (error) {
      const failure = error instanceof NodeError ? failedCheck(error) : error
      if (!(failure instanceof TransportError) || NOT_THE_NODES_FAULT.has(failure.kind)) throw failure
      // Checks overlap, and a later one may have passed already.
      if ((observedHead?.askedAt ?? 0) > now.at) throw failure
      breaker.failCheck(failure)
      if (failure.kind === 'timeout') giveUp(failure)
      throw failure
    }
  }

  function giveUp(failure: TransportError) {
    breaker.open(failure)
    client.abandon(failure)
  }

  const callFor = (requester: Requester | undefined) =>
    withSubstitutes(((method, ...args) => {
      const { walksTo, weight } = API[method] as Declaration
      if (!walksTo) return caller.through(undefined, weight === 'heavy' ? requester : undefined)(method, ...args)
      return heights.lookUp(walksTo(...args), (kind) => caller.through(client.pipelines[kind])(method, ...args))
    }) as NativeCall)

  function relay(relayed: RelayedCall) {
    const { walksTo, weight } = relayed
    if (walksTo === undefined || weight === 'heavy') return caller.relay(relayed)
    return heights.lookUp(Math.max(0, walksTo), (kind) => caller.relay(relayed, kind))
  }

  function isCostly() {
    const quota = bucket.quota()
    return (client.roundTripMs() ?? 0) >= COSTLY_MS || (quota !== undefined && isTight(quota))
  }

  function headSchedule(head: Tipset, readAt: number): HeadSchedule | undefined {
    const pauseMs = bucket.pauseMs() > PAUSE.longMs ? bucket.pauseMs() : 0
    if (!identity || !(pauseMs || isCostly())) return undefined
    const epochMs = 1000 * identity.params.BlockDelaySecs
    const planned = scheduleHead({ head, readAt, epochMs, pollMs: settings.pollMs }, bucket.quota())
    const earliest = pauseMs && Math.min(Date.now() + pauseMs, readAt + PAUSE.maxAgeMs)
    return { ...planned, noticeAt: Math.max(planned.noticeAt, earliest), pollAt: Math.max(planned.pollAt, earliest) }
  }

  return {
    name: endpoint.name,
    redact: endpoint.redact,
    breaker,
    capabilities,
    bucket,
    shares: client.shares,
    isCostly,
    callFor,
    relay,
    together: () => withSubstitutes(caller.through(client.newHeavyBatch())),
    headSchedule,
    silentMs: client.silentMs,
    stream: caller.stream,
    hasRoom: client.hasRoom,
    openSocket: client.openSocket,
    close: client.close,
    readHead,
    giveUp,
    identity: () => identity,
    observedHead: () => observedHead,
    recheckIdentity() {
      identified = { ...identified, at: 0 }
      heights.forget()
    },
  }
}
