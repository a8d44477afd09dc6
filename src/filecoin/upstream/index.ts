import type { Tipset } from '../../codec/tipset.ts'
import type { Settings } from '../../settings/index.ts'
import type { Runtime } from '../../support/index.ts'
import { API, type Declaration, type NativeMethod, type NativeReturn } from '../api.ts'
import type { Endpoint } from '../endpoint.ts'
import { absentOn, NodeError, type NodeFault } from '../errors.ts'
import { chainIdOf } from '../networks.ts'
import { createBreaker } from './breaker.ts'
import { createQuotaBudget } from './budget.ts'
import type { BudgetStore } from './budget-sync.ts'
import { createCaller, type NativeCall } from './caller.ts'
import { createCapabilities } from './capabilities.ts'
import { createClient } from './client.ts'
import { type HeadSchedule, scheduleHead } from './head-schedule.ts'
import { createHeightLookups } from './height-lookups.ts'
import { TransportError } from './transport-error.ts'

/** What a node is, and which chain it is on. */
export interface Identity {
  params: NativeReturn<'StateGetNetworkParams'>
  genesis: Tipset
  isForest: boolean
}

/** Private chains share a chain id, so the genesis tells them apart. */
export const isSameChain = (a: Identity, b: Identity): boolean =>
  a.params.Eip155ChainID === b.params.Eip155ChainID && a.genesis.hash === b.genesis.hash

/** lotus-gateway has offered StateGetNetworkParams only since 1.32. */
async function piecedTogether(call: NativeCall, blockDelay: number | undefined) {
  const name = await call('StateNetworkName')
  const chainId = chainIdOf(name)
  if (!chainId || !blockDelay) throw new TransportError('malformed', 'it does not tell its chain id')
  return { NetworkName: name, BlockDelaySecs: blockDelay, Eip155ChainID: chainId }
}

export async function identify(call: NativeCall): Promise<Identity> {
  const [params, genesis, version] = await Promise.all([
    call('StateGetNetworkParams').catch(absentOn('unsupported')),
    call('ChainGetGenesis'),
    call('Version').catch(absentOn('unsupported', 'forbidden', 'refused')),
  ])
  // Forest names itself only of late, but has never reached version 1.
  const isForest = version?.Agent ? version.Agent === 'forest' : /^v?0\./.test(version?.Version ?? '')
  return { params: params ?? (await piecedTogether(call, version?.BlockDelay)), genesis, isForest }
}

/** A URL can come to lead to another node, so its chain is checked again this often, and after any failure. */
const IDENTITY_MS = 60_000

const NOT_THE_NODES_FAULT = new Set(['withheld', 'overloaded', 'throttled'])

export type Upstream = ReturnType<typeof createUpstream>

/** A node's head, as of a request that was made at `askedAt`. */
export interface ObservedHead {
  head: Tipset
  askedAt: number
}

const CHECK_PROBLEMS: Partial<Record<NodeFault, string>> = {
  unsupported: "it does not serve Filecoin's native API",
  forbidden: 'it refuses the token for every call, even for reading',
}

function failedCheck({ fault, native }: NodeError) {
  const problem = CHECK_PROBLEMS[fault] ?? 'it cannot tell its head or chain'
  return new TransportError('broken', problem, native && { upstreamMessage: native.message })
}

/** One node: the calls to it, and all that is known of it. */
export function createUpstream(endpoint: Endpoint, settings: Settings, runtime: Runtime, store?: () => BudgetStore) {
  const breaker = createBreaker()
  const budget = createQuotaBudget(endpoint, runtime, store)
  const capabilities = createCapabilities()
  const client = createClient(endpoint, breaker, budget, settings, runtime)
  const nullsActors = () => identity?.isForest ?? false
  const caller = createCaller({ endpoint, client, breaker, capabilities, nullsActors }, runtime)
  const heights = createHeightLookups(endpoint.name, () => observedHead?.head.height ?? 0, runtime)
  let identity: Identity | undefined
  let identified = { at: 0, lastFailure: breaker.lastFailure() }
  let observedHead: ObservedHead | undefined

  /** The health check. What identifies the node rides in the same batch, and so costs no round trip. */
  async function readHead(): Promise<Tipset> {
    const now = { at: Date.now(), lastFailure: breaker.lastFailure() }
    const known = now.at - identified.at < IDENTITY_MS && now.lastFailure === identified.lastFailure && identity
    try {
      const [head, found] = await Promise.all([caller.check('ChainHead'), known || identify(caller.check)])
      if (now.lastFailure !== identified.lastFailure) heights.forget()
      if (!known) [identity, identified] = [found, now]
      if (now.at >= (observedHead?.askedAt ?? 0)) observedHead = { head, askedAt: now.at }
      if (breaker.isOpen()) capabilities.forgetUnsupported()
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

  /** Opens the breaker on a node that has gone silent, and frees the calls that wait for it. */
  function giveUp(failure: TransportError) {
    breaker.open(failure)
    client.abandon(failure)
  }

  function call(method: NativeMethod, args: unknown[]): Promise<unknown> {
    const { walksTo } = API[method] as Declaration
    return walksTo
      ? heights.lookUp(walksTo(...args), (weight) => caller.call(method, args, weight))
      : caller.call(method, args)
  }

  /** Undefined where reading the head costs nothing. */
  function headSchedule(head: Tipset, readAt: number): HeadSchedule | undefined {
    const quota = budget.quota()
    if (!quota || !identity) return undefined
    return scheduleHead(
      { head, readAt, epochMs: 1000 * identity.params.BlockDelaySecs, pollMs: settings.pollMs },
      quota,
    )
  }

  return {
    name: endpoint.name,
    redact: endpoint.redact,
    breaker,
    capabilities,
    budget,
    call,
    headSchedule,
    silentMs: client.silentMs,
    stream: caller.stream,
    hasRoom: client.hasRoom,
    roundTripMs: client.roundTripMs,
    openSocket: client.openSocket,
    close: client.close,
    readHead,
    giveUp,
    identity: () => identity,
    observedHead: () => observedHead,
    /** Has its chain checked again with its next head. */
    recheckIdentity() {
      identified = { ...identified, at: 0 }
      heights.forget()
    },
  }
}
