import type { Tipset } from '../../codec/tipset.ts'
import type { Settings } from '../../settings/table.ts'
import type { Runtime } from '../../support/runtime.ts'
import type { Endpoint } from '../endpoint.ts'
import { NodeError } from '../errors.ts'
import { createAbilities } from './abilities.ts'
import { createBreaker } from './breaker.ts'
import { createCaller } from './caller.ts'
import { createClient } from './client.ts'
import { type Identity, identify } from './identity.ts'
import { Outage } from './outage.ts'

/** A URL can come to lead to another node, so its chain is checked again this often, and after any failure. */
const IDENTITY_MS = 60_000

export type Upstream = ReturnType<typeof createUpstream>

/** A node's head, as of a request that was made at `askedAt`. */
export interface Sighting {
  head: Tipset
  askedAt: number
}

function failedCheck({ fault, native }: NodeError) {
  const problem =
    fault === 'unsupported' ? "it does not serve Filecoin's native API" : 'it cannot tell its head or chain'
  return new Outage('broken', problem, native && { words: native.message })
}

/** One node: the calls to it, and all that is known of it. */
export function createUpstream(endpoint: Endpoint, settings: Settings, runtime: Runtime) {
  const breaker = createBreaker()
  const abilities = createAbilities()
  const client = createClient(endpoint, breaker, settings, runtime)
  const nullsActors = () => identity?.isForest ?? false
  const caller = createCaller({ endpoint, client, breaker, abilities, nullsActors }, runtime)
  let identity: Identity | undefined
  let identified = { at: 0, lastOutage: breaker.lastOutage() }
  let sighting: Sighting | undefined

  /** The health check. What identifies the node rides in the same batch, and so costs no round trip. */
  async function readHead(): Promise<Tipset> {
    const now = { at: Date.now(), lastOutage: breaker.lastOutage() }
    const known = now.at - identified.at < IDENTITY_MS && now.lastOutage === identified.lastOutage && identity
    try {
      const [head, found] = await Promise.all([caller.check('ChainHead'), known || identify(caller.check)])
      if (!known) [identity, identified] = [found, now]
      if (now.at >= (sighting?.askedAt ?? 0)) sighting = { head, askedAt: now.at }
      if (breaker.isOpen()) abilities.forgetLacks()
      breaker.passCheck()
      return head
    } catch (error) {
      const outage = error instanceof NodeError ? failedCheck(error) : error
      if (!(outage instanceof Outage) || outage.kind === 'withheld' || outage.kind === 'overloaded') throw outage
      // Checks overlap, and a later one may have passed already.
      if ((sighting?.askedAt ?? 0) > now.at) throw outage
      breaker.failCheck(outage)
      if (outage.kind === 'timeout') giveUp(outage)
      throw outage
    }
  }

  /** Opens the breaker on a node that has gone silent, and frees the calls that wait for it. */
  function giveUp(outage: Outage) {
    breaker.open(outage)
    client.abandon(outage)
  }

  return {
    name: endpoint.name,
    redact: endpoint.redact,
    breaker,
    abilities,
    call: caller.call,
    stream: caller.stream,
    hasRoom: client.hasRoom,
    openSocket: client.openSocket,
    close: client.close,
    readHead,
    giveUp,
    identity: () => identity,
    sighting: () => sighting,
    /** Has its chain checked again with its next head. */
    doubt() {
      identified = { ...identified, at: 0 }
    },
  }
}
