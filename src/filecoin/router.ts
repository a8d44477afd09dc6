import { createSingleFlight } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import { backoffMs, CODE, type Runtime, sleep } from '../support/index.ts'
import type { Routing, Weight } from './api.ts'
import { isBeyondLookback, isFault, NodeError, type NodeFault } from './errors.ts'
import type { HealthChecker } from './health.ts'
import type { UpstreamPool } from './pool.ts'
import type { Upstream } from './upstream/index.ts'
import { FEWER_REQUESTS, mayHaveArrived, TransportError } from './upstream/transport-error.ts'

/** What a node said in place of a result: an error of its own, or an empty result such as null. */
export type NodeOutcome<T> = NodeError | { empty: T }

/** When nodes fail in different ways, the one that says most is passed on. */
const PRECEDENCE: (NodeFault | 'empty')[] = ['empty', 'missing', 'too-large', 'forbidden', 'unsupported', 'refused']

const kindOf = <T>(outcome: NodeOutcome<T>) => (outcome instanceof NodeError ? outcome.fault : 'empty')

/**
 * What the nodes that answered add up to, or undefined if one of those that did not, the `absent`, might know better.
 * Callers turn an empty result or a missing thing into "there is none", which must not rest on an outage.
 */
function conclude<T>(
  { method, isLookup }: Routing & { method: string },
  outcomes: Map<Upstream, NodeOutcome<T>>,
  absent: Upstream[],
): NodeOutcome<T> | undefined {
  const rank = (outcome: NodeOutcome<T>) => PRECEDENCE.indexOf(kindOf(outcome))
  const [best] = [...outcomes.values()].sort((a, b) => rank(a) - rank(b))
  if (!best) return undefined
  const kind = kindOf(best)
  // If one node said what is missing, an unclassified error from another counts as no answer.
  const said = [...outcomes]
    .filter(([, outcome]) => kind === 'refused' || kindOf(outcome) !== 'refused')
    .map(([node]) => node)
  const able = [...absent, ...outcomes.keys()].filter(
    (node) => !said.includes(node) && !node.capabilities.unsupported(method),
  )
  if (!able.length) return best
  if (kind === 'refused') return undefined
  // Callers have other ways round a method that is not offered, but none round an index.
  if (!isLookup) return kind === 'unsupported' ? best : undefined
  if (kind === 'unsupported' || kind === 'forbidden') {
    return able.some(({ capabilities }) => capabilities.offers(method)) ? undefined : best
  }
  // Trust "not found" unless this node missed data that another had in the last minute.
  return said.some(({ capabilities }) => !capabilities.lastMissAt(method)) ? best : undefined
}

const BACKOFF_MS = 100
const MAX_BACKOFF_MS = 2000
/** A call sits out a node's pauses for this long in all. */
export const MAX_PAUSED_MS = 15_000

/** A call that any fitting upstream may be given. */
export interface RoutedCall<T> extends Routing {
  method: string
  weight: Weight
  /** Near the head, "not found" may be a late node's "not yet". This gives the time until which to ask again. */
  settledAt?(): number
  run(upstream: Upstream): Promise<T>
  isEmpty?(result: T): boolean
}

/** What has come of a call so far. */
interface Attempts<T> {
  outcomes: Map<Upstream, NodeOutcome<T>>
  failed: Set<Upstream>
  failure?: TransportError
  afterLostAnswer: boolean
}

/** Lotus never uses these catch-all codes, so they are a proxy's. Forest gives nearly every error the second. */
const CATCH_ALL_CODES = new Set<unknown>([CODE.invalidInput, CODE.internal])

const isFinalError = ({ errorsAreFinal }: Routing, { fault, native }: NodeError, upstream: Upstream) =>
  fault === 'no-actor' ||
  (errorsAreFinal && fault === 'refused' && (!CATCH_ALL_CODES.has(native?.code) || upstream.identity()?.isForest))

/** Once one node has given a result, those that did not are asked last for a while. */
function recordMisses<T>({ method, isLookup }: RoutedCall<T>, { outcomes, failed }: Attempts<T>) {
  // For a lookup it also means that the node's "none" is doubted, which a mere failure is no ground for.
  const lacking = [...outcomes].filter(([, outcome]) => !isLookup || !isFault(outcome, 'refused'))
  for (const [{ capabilities }] of lacking) capabilities.recordMiss(method)
  if (!isLookup) for (const { capabilities } of failed) capabilities.recordMiss(method)
}

/** Gives each call to the best upstream for it, then to the others, and goes round again after a pause. */
export type Router = <T>(call: RoutedCall<T>) => Promise<T>

export function createRouter(
  pool: UpstreamPool,
  health: HealthChecker,
  settings: Settings,
  runtime: Runtime,
  isClosed: () => boolean,
): Router {
  const pauses = createSingleFlight<void>(runtime)

  function isEligible({ from }: Routing, upstream: Upstream) {
    if (pool.isForeign(upstream)) return false
    const leader = from === 'branch' && pool.leader()
    return !leader || upstream.observedHead()?.head.hash === leader.observedHead()?.head.hash
  }

  /** The leader comes first, unless the call can go anywhere and it has missed such calls lately or has no free permit. */
  function choose<T>(call: RoutedCall<T>, isSpent: (upstream: Upstream) => boolean) {
    const leader = pool.leader()
    const options = pool.all.filter(
      (one) => !isSpent(one) && pool.isUsable(one) && isEligible(call, one) && !one.bucket.pauseMs(),
    )
    const byLead = (a: Upstream, b: Upstream) => Number(b === leader) - Number(a === leader)
    const byRecord = (a: Upstream, b: Upstream) =>
      a.capabilities.lastMissAt(call.method) - b.capabilities.lastMissAt(call.method)
    const byRoom = (a: Upstream, b: Upstream) => Number(b.hasRoom(call.weight)) - Number(a.hasRoom(call.weight))
    return options.sort(call.from ? byLead : (a, b) => byRecord(a, b) || byRoom(a, b) || byLead(a, b))[0]
  }

  function toError<T>({ method }: RoutedCall<T>, { failure, afterLostAnswer }: Attempts<T>, outcome?: NodeError) {
    if (outcome && !afterLostAnswer) return outcome
    if (outcome)
      return new NodeError(outcome.fault, method, { native: outcome.native, said: outcome.said, afterLostAnswer })
    const pauseMs = Math.min(...pool.all.map(({ bucket }) => bucket.pauseMs()))
    const pause = pauseMs ? `${FEWER_REQUESTS}; its quota allows more in ${Math.ceil(pauseMs / 1000)} s` : undefined
    const detail = pause ?? failure?.message ?? pool.all.map(pool.problemOf).find(Boolean)?.message ?? FEWER_REQUESTS
    return new NodeError('unavailable', method, { detail, afterLostAnswer })
  }

  /** Gives the call to each upstream that has not answered yet, until one has a result. */
  async function tryEach<T>(call: RoutedCall<T>, attempts: Attempts<T>): Promise<{ result: T } | undefined> {
    const { outcomes, failed } = attempts
    const isSpent = (upstream: Upstream) => outcomes.has(upstream) || failed.has(upstream)
    failed.clear()
    // An error that is neither final nor a known missing capability may be transient.
    for (const [upstream, outcome] of outcomes) if (isFault(outcome, 'refused')) outcomes.delete(upstream)
    for (let upstream = choose(call, isSpent); upstream; upstream = choose(call, isSpent)) {
      try {
        const result = await call.run(upstream)
        if (call.isEmpty?.(result)) {
          outcomes.set(upstream, { empty: result })
          continue
        }
        recordMisses(call, attempts)
        return { result }
      } catch (error) {
        if (error instanceof NodeError) {
          if (isFinalError(call, error, upstream)) throw toError(call, attempts, error)
          outcomes.set(upstream, error)
        } else if (error instanceof TransportError) {
          failed.add(upstream)
          attempts.failure = error
          attempts.afterLostAnswer ||= mayHaveArrived(error)
          // Work that is too much for one node is not handed to the next.
          if (call.weight === 'heavy' && error.kind === 'timeout' && !upstream.breaker.isOpen())
            throw toError(call, attempts)
        } else throw error
      }
    }
    return undefined
  }

  /** The calls of a failed batch share a pause and its jitter, so that they go as one batch again. */
  function pause(round: number, askedMs: number) {
    const backoff = backoffMs(round, BACKOFF_MS, MAX_BACKOFF_MS)
    const askedUntil = askedMs ? Date.now() + askedMs : 0
    return pauses(`${round}:${Math.ceil(askedUntil / BACKOFF_MS)}`, () => sleep(askedMs + backoff))
  }

  /** A node that was left out may be well again, and is checked before a call fails for want of it. */
  async function isAnyBack(absent: Upstream[]) {
    const leftOut = absent.filter((upstream) => !pool.isUsable(upstream))
    if (!leftOut.length || pool.all.length === 1) return false
    await health.reprobe()
    return leftOut.some(pool.isUsable)
  }

  return async function route<T>(call: RoutedCall<T>): Promise<T> {
    const attempts: Attempts<T> = { outcomes: new Map(), failed: new Set(), afterLostAnswer: false }
    const deadline = Date.now() + settings.upstreamTimeoutMs
    let waitUntil: number | undefined
    let notYet: { until: number; round: number } | undefined
    let round = 0
    let hasReprobed = false
    for (;;) {
      const check = health.needed()
      if (check) await check
      const done = await tryEach(call, attempts)
      if (done) return done.result

      const absent = pool.all.filter((upstream) => !attempts.outcomes.has(upstream) && isEligible(call, upstream))
      const outcome = conclude(call, attempts.outcomes, absent)
      if (outcome instanceof NodeError) {
        const mayBeLate = outcome.fault === 'missing' && !call.isLookup && !isBeyondLookback(outcome)
        notYet ??= { until: call.settledAt?.() ?? 0, round: 0 }
        if (!mayBeLate || Date.now() >= notYet.until || isClosed()) throw toError(call, attempts, outcome)
        attempts.outcomes.clear()
        await pause(++notYet.round, 0)
        continue
      }
      if (outcome) return outcome.empty
      const kind = attempts.failure?.kind
      if (isClosed() || kind === 'overloaded' || kind === 'slow') throw toError(call, attempts)

      const recovering = absent.filter(({ breaker }) => breaker.mayRecoverSoon())
      const askedMs = Math.min(...recovering.map(({ bucket }) => bucket.pauseMs()))
      // Waiting for a quota is no retry, since nothing has failed.
      if (askedMs > 0 || kind === 'throttled') {
        waitUntil ??= Date.now() + MAX_PAUSED_MS
        if (Date.now() + askedMs <= waitUntil) {
          await pause(0, askedMs)
          continue
        }
      } else if (round < settings.upstreamRetries && (round === 0 || Date.now() < deadline)) {
        // A request that was lost on its way gets one retry, though it has used up the time.
        await pause(round++, 0)
        continue
      }
      if (hasReprobed || !(await isAnyBack(absent))) throw toError(call, attempts)
      hasReprobed = true
    }
  }
}
