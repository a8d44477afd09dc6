import type { Settings } from '../settings/table.ts'
import { CODE } from '../support/errors.ts'
import type { Runtime } from '../support/runtime.ts'
import { createFlights } from '../support/sharing.ts'
import { sleep } from '../support/time.ts'
import type { Steering, Weight } from './declare.ts'
import { isFault, NodeError } from './errors.ts'
import { conclude, type Finding } from './findings.ts'
import type { Roster } from './roster.ts'
import type { Surveyor } from './survey.ts'
import type { Upstream } from './upstream/index.ts'
import { mayHaveArrived, Outage } from './upstream/outage.ts'

const BACKOFF_MS = 100
const MAX_BACKOFF_MS = 2000

/** A call that any fitting upstream may be given. */
export interface Job<T> extends Steering {
  method: string
  weight: Weight
  run(upstream: Upstream): Promise<T>
  isBlank?(result: T): boolean
}

/** What has come of a job so far. */
interface Progress<T> {
  findings: Map<Upstream, Finding<T>>
  failed: Set<Upstream>
  outage?: Outage
  afterLostAnswer: boolean
}

/** Lotus never uses these catch-all codes, so they are a proxy's. Forest gives nearly every error the second. */
const CATCH_ALL_CODES = new Set<unknown>([CODE.invalidInput, CODE.internal])

const isVerdict = ({ judges }: Steering, { fault, native }: NodeError, upstream: Upstream) =>
  fault === 'no-actor' ||
  (judges && fault === 'refused' && (!CATCH_ALL_CODES.has(native?.code) || upstream.identity()?.isForest))

/** Once one node has given a result, those that did not are asked last for a while. */
function noteShortfalls<T>({ method, looksUp }: Job<T>, { findings, failed }: Progress<T>) {
  // For a lookup it also means that the node's "none" is doubted, which a mere failure is no ground for.
  const lacking = [...findings].filter(([, finding]) => !looksUp || !isFault(finding, 'refused'))
  for (const [{ abilities }] of lacking) abilities.noteShortfall(method)
  if (!looksUp) for (const { abilities } of failed) abilities.noteShortfall(method)
}

/** Gives each job to the best upstream for it, then to the others, and goes round again after a pause. */
export function createRouter(
  roster: Roster,
  surveyor: Surveyor,
  settings: Settings,
  runtime: Runtime,
  isClosed: () => boolean,
) {
  const pauses = createFlights<void>(runtime)

  function isEligible({ from }: Steering, upstream: Upstream) {
    if (roster.isForeign(upstream)) return false
    const leader = from === 'branch' && roster.leader()
    return !leader || upstream.sighting()?.head.hash === leader.sighting()?.head.hash
  }

  /** The leader comes first, unless the job can go anywhere and it has fallen short at such jobs or has no room. */
  function choose<T>(job: Job<T>, isSpent: (upstream: Upstream) => boolean) {
    const leader = roster.leader()
    const options = roster.all.filter(
      (one) => !isSpent(one) && roster.isUsable(one) && isEligible(job, one) && !one.breaker.pauseMs(),
    )
    const byLead = (a: Upstream, b: Upstream) => Number(b === leader) - Number(a === leader)
    const byRecord = (a: Upstream, b: Upstream) =>
      a.abilities.fellShortAt(job.method) - b.abilities.fellShortAt(job.method)
    const byRoom = (a: Upstream, b: Upstream) => Number(b.hasRoom(job.weight)) - Number(a.hasRoom(job.weight))
    return options.sort(job.from ? byLead : (a, b) => byRecord(a, b) || byRoom(a, b) || byLead(a, b))[0]
  }

  function toError<T>({ method }: Job<T>, { outage, afterLostAnswer }: Progress<T>, finding?: NodeError) {
    if (finding && !afterLostAnswer) return finding
    if (finding) return new NodeError(finding.fault, method, { native: finding.native, afterLostAnswer })
    const detail = outage?.message ?? roster.all.map(roster.problemOf).find(Boolean) ?? 'it asks for fewer requests'
    return new NodeError('unavailable', method, { detail, afterLostAnswer })
  }

  /** Gives the job to each upstream that has not had its say, until one has a result. */
  async function goRound<T>(job: Job<T>, progress: Progress<T>): Promise<{ result: T } | undefined> {
    const { findings, failed } = progress
    const isSpent = (upstream: Upstream) => findings.has(upstream) || failed.has(upstream)
    failed.clear()
    // An error that is neither a verdict nor a known lack may be a passing one.
    for (const [upstream, finding] of findings) if (isFault(finding, 'refused')) findings.delete(upstream)
    for (let upstream = choose(job, isSpent); upstream; upstream = choose(job, isSpent)) {
      try {
        const result = await job.run(upstream)
        if (job.isBlank?.(result)) {
          findings.set(upstream, { blank: result })
          continue
        }
        noteShortfalls(job, progress)
        return { result }
      } catch (error) {
        if (error instanceof NodeError) {
          if (isVerdict(job, error, upstream)) throw toError(job, progress, error)
          findings.set(upstream, error)
        } else if (error instanceof Outage) {
          failed.add(upstream)
          progress.outage = error
          progress.afterLostAnswer ||= mayHaveArrived(error)
          // Work that is too much for one node is not handed to the next.
          if (job.weight === 'heavy' && error.kind === 'timeout' && !upstream.breaker.isOpen())
            throw toError(job, progress)
        } else throw error
      }
    }
    return undefined
  }

  /** The calls of a failed batch share a pause and its jitter, so that they go as one batch again. */
  function pause(round: number, hopes: Upstream[]) {
    const asked = Math.min(...hopes.map(({ breaker }) => breaker.pauseMs()))
    const backoff = Math.min(BACKOFF_MS * 2 ** round, MAX_BACKOFF_MS) * (0.5 + Math.random())
    return pauses(`${round}:${Math.ceil((asked && Date.now() + asked) / BACKOFF_MS)}`, () => sleep(asked + backoff))
  }

  /** A node that was left out may be well again, and is checked before a call fails for want of it. */
  async function isAnyBack(absent: Upstream[]) {
    const leftOut = absent.filter((upstream) => !roster.isUsable(upstream))
    if (!leftOut.length || roster.all.length === 1) return false
    await surveyor.recall()
    return leftOut.some(roster.isUsable)
  }

  return async function route<T>(job: Job<T>): Promise<T> {
    const progress: Progress<T> = { findings: new Map(), failed: new Set(), afterLostAnswer: false }
    const deadline = Date.now() + settings.upstreamTimeoutMs
    for (let round = 0, hasRecalled = false; ; round++) {
      const survey = surveyor.needed()
      if (survey) await survey
      const done = await goRound(job, progress)
      if (done) return done.result

      const absent = roster.all.filter((upstream) => !progress.findings.has(upstream) && isEligible(job, upstream))
      const finding = conclude(job, progress.findings, absent)
      if (finding instanceof NodeError) throw toError(job, progress, finding)
      if (finding) return finding.blank
      if (isClosed() || progress.outage?.kind === 'overloaded') throw toError(job, progress)

      const hopes = absent.filter(({ breaker }) => breaker.mayRecoverSoon())
      // A request that was lost on its way deserves one retry, though it has used up the time.
      const hasTime = round === 0 || Date.now() < deadline
      if (hopes.length && round < settings.upstreamRetries && hasTime) await pause(round, hopes)
      else if (!hasRecalled && (await isAnyBack(absent))) hasRecalled = true
      else throw toError(job, progress)
    }
  }
}
