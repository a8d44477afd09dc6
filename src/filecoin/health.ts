import { createSingleFlight } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import { ignore, LimitError, type Runtime, sleep, within } from '../support/index.ts'
import type { UpstreamPool } from './pool.ts'
import type { Upstream } from './upstream/index.ts'
import { TransportError } from './upstream/transport-error.ts'

/** How long a node is waited for once another has answered, or when it is down already. */
const CHECK_WAIT_MS = 2000
/** However many calls are failing, nodes that are down are tried no more often than this. */
const GAP_MS = 250
/** What is known of several nodes is too old to choose among them after this long. */
const STALE_MS = 60_000

/** Under a quota a node is checked when a new head is due, or when it leaves a request unanswered. */
function isDue({ bucket, breaker, observedHead, headSchedule, silentMs }: Upstream) {
  const seen = observedHead()
  const schedule = seen && headSchedule(seen.head, seen.askedAt)
  if (!schedule) return true
  if (bucket.pauseMs()) return false
  return breaker.isOpen() || silentMs() > CHECK_WAIT_MS || Date.now() >= schedule.pollAt
}

/** Checks the health of all upstreams at once: in the background where there is one, and else as calls need it. */
export interface HealthChecker {
  /** The check that a call must wait for, if there is no node to use or no telling which. */
  needed(): Promise<void> | undefined
  /** Checks the nodes that are left out, and ends as soon as one is back. */
  reprobe(): Promise<void>
  keepChecking(signal: AbortSignal): Promise<void>
}

export function createHealthChecker(pool: UpstreamPool, { healthMs }: Settings, runtime: Runtime): HealthChecker {
  const singleFlight = createSingleFlight<void>(runtime)
  const reprobes = createSingleFlight<void>(runtime)
  const hasChoice = pool.all.length > 1
  let checkedAt = -Infinity

  /** Gives the nodes that were up, and have not answered in time. */
  async function checkAll() {
    const due = pool.leader() ? pool.all.filter(isDue) : pool.all
    const silent = new Set(due.filter(({ breaker }) => !breaker.isOpen()))
    let refusal: unknown
    async function check(upstream: Upstream) {
      try {
        await upstream.readHead()
      } catch (error) {
        if (error instanceof LimitError) refusal = error
        throw error
      } finally {
        silent.delete(upstream)
      }
    }
    const wasUp = due.map((upstream) => silent.has(upstream))
    const checks = due.map(check)
    runtime.keepAlive(Promise.allSettled(checks))
    const awaited = Promise.allSettled(checks.filter((_, index) => wasUp[index]))
    const firstAnswer = Promise.any(checks).then(() => true, ignore)
    // Nodes that were down are waited for only briefly, and only if there is no other.
    const givingUp = awaited.then(() => (pool.leader() ? undefined : within(CHECK_WAIT_MS, firstAnswer)))
    const anyAnswered = await Promise.race([firstAnswer, givingUp])
    if (anyAnswered) await within(CHECK_WAIT_MS, awaited)
    // After a pause of this process, timers fire before the answers that came meanwhile are read.
    if (silent.size) await sleep(GAP_MS)
    if (refusal) throw refusal
    return silent
  }

  async function run() {
    const wait = checkedAt + GAP_MS - Date.now()
    if (wait > 0) await sleep(Math.min(wait, GAP_MS))
    const silent = await checkAll()
    checkedAt = Date.now()
    pool.review()
    if (!pool.all.some((upstream) => !silent.has(upstream) && pool.isUsable(upstream))) return
    for (const upstream of silent)
      upstream.giveUp(new TransportError('broken', 'it is silent while another node answers'))
    if (silent.size) pool.review()
  }

  const checkOnce = () => singleFlight('', run)

  async function reprobe() {
    await sleep(GAP_MS)
    async function admit(upstream: Upstream) {
      await upstream.readHead()
      if (!pool.isUsable(upstream)) throw new Error('it is still left out')
    }
    const checks = pool.all.filter((upstream) => !pool.isUsable(upstream)).map(admit)
    runtime.keepAlive(Promise.allSettled(checks))
    await within(CHECK_WAIT_MS, Promise.any(checks).catch(ignore))
  }

  return {
    reprobe: () => reprobes('', reprobe),
    needed() {
      const age = Date.now() - checkedAt
      if (!pool.leader() || (hasChoice && age > Math.max(STALE_MS, 2 * healthMs))) return checkOnce()
      if (hasChoice && age > 2 * healthMs) checkOnce().catch(ignore)
      return undefined
    },
    async keepChecking(signal) {
      while (!signal.aborted) {
        // Following a lone node's head is check enough.
        const isFollowed = !hasChoice && Date.now() - (pool.leader()?.observedHead()?.askedAt ?? 0) < healthMs / 2
        const isSkipped = isFollowed || !pool.all.some(isDue)
        const resting = sleep(healthMs, signal)
        if (isSkipped) pool.review()
        else await checkOnce().catch(ignore)
        await resting
      }
    },
  }
}
