import type { Tipset } from '../../codec/tipset.ts'
import type { Settings } from '../../settings/index.ts'
import type { Runtime } from '../../support/runtime.ts'
import type { Endpoint } from '../endpoint.ts'
import { NodeError } from '../errors.ts'
import { createBreaker } from './breaker.ts'
import { createCaller } from './caller.ts'
import { createCapabilities } from './capabilities.ts'
import { createClient } from './client.ts'
import { type Identity, identify } from './identity.ts'
import { TransportError } from './transport-error.ts'

/** A URL can come to lead to another node, so its chain is checked again this often, and after any failure. */
const IDENTITY_MS = 60_000

export type Upstream = ReturnType<typeof createUpstream>

/** A node's head, as of a request that was made at `askedAt`. */
export interface ObservedHead {
  head: Tipset
  askedAt: number
}

function failedCheck({ fault, native }: NodeError) {
  const problem =
    fault === 'unsupported' ? "it does not serve Filecoin's native API" : 'it cannot tell its head or chain'
  return new TransportError('broken', problem, native && { upstreamMessage: native.message })
}

/** One node: the calls to it, and all that is known of it. */
export function createUpstream(endpoint: Endpoint, settings: Settings, runtime: Runtime) {
  const breaker = createBreaker()
  const capabilities = createCapabilities()
  const client = createClient(endpoint, breaker, settings, runtime)
  const nullsActors = () => identity?.isForest ?? false
  const caller = createCaller({ endpoint, client, breaker, capabilities, nullsActors }, runtime)
  let identity: Identity | undefined
  let identified = { at: 0, lastFailure: breaker.lastFailure() }
  let observedHead: ObservedHead | undefined

  /** The health check. What identifies the node rides in the same batch, and so costs no round trip. */
  async function readHead(): Promise<Tipset> {
    const now = { at: Date.now(), lastFailure: breaker.lastFailure() }
    const known = now.at - identified.at < IDENTITY_MS && now.lastFailure === identified.lastFailure && identity
    try {
      const [head, found] = await Promise.all([caller.check('ChainHead'), known || identify(caller.check)])
      if (!known) [identity, identified] = [found, now]
      if (now.at >= (observedHead?.askedAt ?? 0)) observedHead = { head, askedAt: now.at }
      if (breaker.isOpen()) capabilities.forgetUnsupported()
      breaker.passCheck()
      return head
    } catch (error) {
      const failure = error instanceof NodeError ? failedCheck(error) : error
      if (!(failure instanceof TransportError) || failure.kind === 'withheld' || failure.kind === 'overloaded')
        throw failure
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

  return {
    name: endpoint.name,
    redact: endpoint.redact,
    breaker,
    capabilities,
    call: caller.call,
    stream: caller.stream,
    hasRoom: client.hasRoom,
    openSocket: client.openSocket,
    close: client.close,
    readHead,
    giveUp,
    identity: () => identity,
    observedHead: () => observedHead,
    /** Has its chain checked again with its next head. */
    recheckIdentity() {
      identified = { ...identified, at: 0 }
    },
  }
}
