import type { Settings } from '../settings/index.ts'
import type { Runtime } from '../support/index.ts'
import { NETWORKS } from './networks.ts'
import type { BucketStatus } from './upstream/bucket.ts'
import { isSameChain, type NodeIdentity, type Upstream } from './upstream/index.ts'
import { FEWER_REQUESTS, type Problem, type ProblemCode } from './upstream/transport-error.ts'

/** How long the height of a node that has gone still shows others to be lagging. */
const HEIGHT_MEMORY_MS = 600_000
/** How long an upstream that is listed earlier must have been well before it leads again. */
const PROBATION_MS = 60_000

export interface UpstreamStatus {
  /** Safe to show: no token, password, path or query. */
  name: string
  healthy: boolean
  /** Whether this is the node whose head is followed. */
  leads: boolean
  height?: number
  problem?: string
  problemCode?: ProblemCode
  /** Left out unless it is known to have a quota. */
  budget?: BucketStatus
}

/** Says which upstreams may be used, and which of them leads: the one whose head is followed. */
export interface UpstreamPool {
  all: readonly Upstream[]
  /** Whether it is on another chain than the one that is served, which never changes once it is settled. */
  isForeign(upstream: Upstream): boolean
  isUsable(upstream: Upstream): boolean
  problemOf(upstream: Upstream): Problem | undefined
  /** Draws the conclusions of a health check. */
  review(): void
  leader(): Upstream | undefined
  setLeader(upstream: Upstream): void
  statuses(): UpstreamStatus[]
}

const heightOf = (upstream: Upstream) => upstream.observedHead()?.head.height ?? -1
const askedAt = (upstream: Upstream) => upstream.observedHead()?.askedAt ?? 0

/** The chain that most nodes are on, or among equals that of the one listed first. */
function commonest(identities: NodeIdentity[]) {
  const votes = (identity: NodeIdentity) => identities.filter((other) => isSameChain(other, identity)).length
  return identities.toSorted((a, b) => votes(b) - votes(a))[0]
}

export function createUpstreamPool(all: Upstream[], { network, maxLag }: Settings, { log }: Runtime): UpstreamPool {
  let chain: NodeIdentity | undefined
  let leader: Upstream | undefined
  let before = { height: -1, at: 0 }
  const logged = new Map<Upstream, boolean>()

  const fitsNetwork = ({ params }: NodeIdentity) => !network || params.Eip155ChainID === NETWORKS[network].chainId

  function isForeign(upstream: Upstream) {
    const identity = upstream.identity()
    return identity !== undefined && (chain ? !isSameChain(identity, chain) : !fitsNetwork(identity))
  }

  const isOurs = (upstream: Upstream) => Boolean(chain && upstream.identity()) && !isForeign(upstream)
  const isRecent = (upstream: Upstream) => Date.now() - askedAt(upstream) < HEIGHT_MEMORY_MS
  const bestHeight = () => Math.max(-1, ...all.filter((one) => isOurs(one) && isRecent(one)).map(heightOf))
  const lagOf = (upstream: Upstream) => bestHeight() - heightOf(upstream)
  // The leader's lag is judged only after a health check, when all heights are equally fresh.
  const lags = (upstream: Upstream) => upstream !== leader && lagOf(upstream) > maxLag
  const isUsable = (upstream: Upstream) => isOurs(upstream) && !upstream.breaker.isOpen() && !lags(upstream)

  function problemOf(upstream: Upstream): Problem | undefined {
    const { breaker, bucket } = upstream
    const [identity, failure] = [upstream.identity(), breaker.lastFailure()]
    if (bucket.isBlocked() || (bucket.pauseMs() && !identity)) return { code: 'quota', message: FEWER_REQUESTS }
    if (breaker.isOpen() || !identity)
      return { code: failure?.details.code ?? 'reach', message: failure?.message ?? 'it has not answered yet' }
    if (isForeign(upstream))
      return { code: 'otherChain', message: `it is on another chain (id ${identity.params.Eip155ChainID})` }
    return lags(upstream) ? { code: 'sync', message: `it is ${lagOf(upstream)} epochs behind` } : undefined
  }

  function setLeader(next: Upstream | undefined) {
    if (next && next !== leader && all.length > 1)
      log.info({ upstream: next.name }, 'following the head of an upstream')
    leader = next
  }

  /** The leader stays for as long as it is usable, so that the head does not flap between nodes. */
  function currentLeader() {
    if (!leader || !isUsable(leader)) setLeader(all.filter(isUsable).sort((a, b) => heightOf(b) - heightOf(a))[0])
    return leader
  }

  function logHealth(upstream: Upstream) {
    const problem = problemOf(upstream)?.message
    const { name, breaker } = upstream
    const isUntried = !upstream.identity() && !breaker.lastFailure()
    if (isUntried || (logged.get(upstream) ?? false) === Boolean(problem)) return
    logged.set(upstream, Boolean(problem))
    const upstreamMessage =
      !breaker.isOpen() && upstream.identity() ? undefined : breaker.lastFailure()?.details.upstreamMessage
    if (problem)
      log.warn(
        { upstream: name, problem, upstreamMessage: upstreamMessage && upstream.redact(upstreamMessage) },
        'an upstream is left out',
      )
    else log.info({ upstream: name }, 'an upstream is in use again')
  }

  function review() {
    chain ??= commonest(all.flatMap((upstream) => upstream.identity() ?? []).filter(fitsNetwork))
    // A leader that still lacks what another had a health check ago has stopped following the chain.
    const isOvertaken = leader && lagOf(leader) > 0 && heightOf(leader) < before.height && askedAt(leader) >= before.at
    if (leader && (isOvertaken || lagOf(leader) > maxLag)) leader = undefined
    // Under a quota the leader is not asked at every check.
    if (bestHeight() !== before.height) before = { height: bestHeight(), at: Date.now() }
    const preferred = all.find((one) => isUsable(one) && lagOf(one) <= 0 && one.breaker.steadyMs() >= PROBATION_MS)
    if (preferred && leader && all.indexOf(preferred) < all.indexOf(leader)) setLeader(preferred)
    currentLeader()
    all.forEach(logHealth)
  }

  function statusOf(upstream: Upstream): UpstreamStatus {
    const [problem, height] = [problemOf(upstream), heightOf(upstream)]
    const status = { name: upstream.name, healthy: !problem, leads: upstream === leader }
    const budget = upstream.bucket.status()
    return {
      ...status,
      ...(height >= 0 && { height }),
      ...(problem && { problem: problem.message, problemCode: problem.code }),
      ...(budget && { budget }),
    }
  }

  return {
    all,
    isForeign,
    isUsable,
    problemOf,
    review,
    setLeader,
    leader: currentLeader,
    statuses() {
      currentLeader()
      return all.map(statusOf)
    },
  }
}
