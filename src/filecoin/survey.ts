import type { Settings } from '../settings/table.ts'
import { BudgetError } from '../support/errors.ts'
import { ignore, type Runtime } from '../support/runtime.ts'
import { createFlights } from '../support/sharing.ts'
import { sleep, within } from '../support/time.ts'
import type { Roster } from './roster.ts'
import type { Upstream } from './upstream/index.ts'
import { Outage } from './upstream/outage.ts'

/** How long a node is waited for once another has answered, or when it is down already. */
const PATIENCE_MS = 2000
/** However many calls are failing, nodes that are down are tried no more often than this. */
const GAP_MS = 250
/** What is known of several nodes is too old to choose among them after this long. */
const STALE_MS = 60_000

export type Surveyor = ReturnType<typeof createSurveyor>

/** Checks the health of all upstreams at once: in the background where there is one, and else as calls need it. */
export function createSurveyor(roster: Roster, { healthMs }: Settings, runtime: Runtime) {
  const flight = createFlights<void>(runtime)
  const recalls = createFlights<void>(runtime)
  const hasChoice = roster.all.length > 1
  let surveyedAt = Number.NEGATIVE_INFINITY

  async function checkAll() {
    const silent = new Set(roster.all.filter(({ breaker }) => !breaker.isOpen()))
    let overBudget: unknown
    async function check(upstream: Upstream) {
      try {
        await upstream.readHead()
      } catch (error) {
        if (error instanceof BudgetError) overBudget = error
        throw error
      } finally {
        silent.delete(upstream)
      }
    }
    const wasUp = roster.all.map((upstream) => silent.has(upstream))
    const checks = roster.all.map(check)
    runtime.keepAlive(Promise.allSettled(checks))
    const awaited = Promise.allSettled(checks.filter((_, index) => wasUp[index]))
    const first = Promise.any(checks).then(() => true, ignore)
    const anyAnswered = await Promise.race([
      first,
      awaited.then(() => (roster.leader() ? undefined : within(PATIENCE_MS, first))),
    ])
    if (anyAnswered) await within(PATIENCE_MS, awaited)
    // After a pause of this process, timers fire before the answers that came meanwhile are read.
    if (silent.size) await sleep(GAP_MS)
    if (overBudget) throw overBudget
    return silent
  }

  async function run() {
    const wait = surveyedAt + GAP_MS - Date.now()
    if (wait > 0) await sleep(Math.min(wait, GAP_MS))
    const silent = await checkAll()
    surveyedAt = Date.now()
    roster.review()
    if (!roster.all.some((upstream) => !silent.has(upstream) && roster.isUsable(upstream))) return
    for (const upstream of silent) upstream.giveUp(new Outage('broken', 'it is silent while another node answers'))
    if (silent.size) roster.review()
  }

  const survey = () => flight('', run)

  async function recall() {
    await sleep(GAP_MS)
    async function admit(upstream: Upstream) {
      await upstream.readHead()
      if (!roster.isUsable(upstream)) throw new Error('it is still left out')
    }
    const checks = roster.all.filter((upstream) => !roster.isUsable(upstream)).map(admit)
    runtime.keepAlive(Promise.allSettled(checks))
    await within(PATIENCE_MS, Promise.any(checks).catch(ignore))
  }

  return {
    /** Checks the nodes that are left out, and ends as soon as one is back. */
    recall: () => recalls('', recall),
    /** The survey that a call must wait for, if there is no node to use or no telling which. */
    needed(): Promise<void> | undefined {
      const age = Date.now() - surveyedAt
      if (!roster.leader() || (hasChoice && age > Math.max(STALE_MS, 2 * healthMs))) return survey()
      if (hasChoice && age > 2 * healthMs) survey().catch(ignore)
      return undefined
    },
    async keepChecking(signal: AbortSignal): Promise<void> {
      while (!signal.aborted) {
        // Following a lone node's head is check enough.
        const isFollowed = !hasChoice && Date.now() - (roster.leader()?.sighting()?.askedAt ?? 0) < healthMs / 2
        if (isFollowed) roster.review()
        await Promise.all([isFollowed || survey().catch(ignore), sleep(healthMs, signal)])
      }
    },
  }
}
