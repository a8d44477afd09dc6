import { chunks } from './collections.ts'
import { adopt, type Deferred, deferred } from './deferred.ts'
import { BudgetError } from './errors.ts'
import { ignore, type Runtime } from './runtime.ts'

/** Nearly 25 days. A timer that is set for longer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1

/** Resolves after `ms`, or as soon as the signal aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve()
    const wake = () => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', wake)
      resolve()
    }
    const timer = setTimeout(wake, Math.min(ms, MAX_TIMER_MS))
    signal?.addEventListener('abort', wake)
  })
}

/** From half to one and a half times as long, so that timers which are set together do not fire together. */
export const withJitter = (ms: number): number => ms * (0.5 + Math.random())

/** Exponential back-off, for the failure numbered `attempt` from 0. */
export const backoffMs = (attempt: number, firstMs: number, maxMs: number): number =>
  withJitter(Math.min(firstMs * 2 ** attempt, maxMs))

/** What `work` gives within `ms`, else undefined. The work itself goes on. */
export async function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  let timer: ReturnType<typeof setTimeout> | undefined
  const timeout = new Promise<undefined>((resolve) => {
    timer = setTimeout(resolve, Math.min(ms, MAX_TIMER_MS), undefined)
  })
  try {
    return await Promise.race([work, timeout])
  } finally {
    if (timer !== undefined) clearTimeout(timer)
  }
}

type Host = Pick<Runtime, 'keepAlive' | 'nextTurn'>

/** Resuming all waiters at once would block the event loop. */
const WAITERS_PER_TURN = 64

/** Waits for another's work, and goes `again` if that one's budget runs out. */
type Join<T> = (again: () => Promise<T>) => Promise<T>

/**
 * Lets others wait for work that is under way. Each has a promise of its own, since in workerd it is far cheaper
 * to settle another request's promise than to wait for one.
 */
function joinable<T>(work: Promise<T>, { keepAlive, nextTurn }: Host): Join<T> {
  const waiters: Deferred<T>[] = []

  async function release(settle: (waiter: Deferred<T>) => void) {
    for (const [at, group] of chunks(waiters.splice(0), WAITERS_PER_TURN).entries()) {
      if (at) await nextTurn()
      group.forEach(settle)
    }
  }

  keepAlive(
    work.then(
      (value) => release(({ resolve }) => resolve(value)),
      (error) => release(({ reject }) => reject(error)),
    ),
  )
  return (again) => {
    const waiter = deferred<T>()
    waiters.push(waiter)
    // A prefetch may outlive its request, and workerd warns when a finished request's promise is settled.
    keepAlive(waiter.promise.catch(ignore))
    return waiter.promise.catch((error) => (error instanceof BudgetError ? again() : Promise.reject(error)))
  }
}

/** Concurrent callers that name the same key share one run. */
export function createSingleFlight<T>(host: Host): (key: string, run: () => Promise<T>) => Promise<T> {
  const running = new Map<string, Join<T>>()
  return function share(key, run): Promise<T> {
    const join = running.get(key)
    if (join) return join(() => share(key, run))
    const work = run()
    const forget = () => running.delete(key)
    work.then(forget, forget)
    running.set(key, joinable(work, host))
    return work
  }
}

/** Runs `make` until it has succeeded once, and keeps that result. */
export function once<T>(host: Host, make: () => Promise<T>): () => Promise<T> {
  const share = createSingleFlight<T>(host)
  let made: Promise<T> | undefined
  const attempt = async () => {
    const value = await make()
    made = Promise.resolve(value)
    return value
  }
  return () => made ?? share('', attempt)
}

/**
 * Gives each caller the result of a run that began after its call. Runs never overlap and start at least
 * `gapMs` apart, so the load they cause does not grow with the number of callers.
 */
export function coalesce<T>(host: Host, gapMs: number, run: () => Promise<T>): () => Promise<T> {
  let previous: Promise<unknown> = Promise.resolve()
  let joinNext: Join<T> | undefined
  let startedAt = Number.NEGATIVE_INFINITY

  async function runInTurn() {
    await adopt(previous)
    const wait = startedAt + gapMs - Date.now()
    if (wait > 0) await sleep(Math.min(wait, gapMs))
    joinNext = undefined
    startedAt = Date.now()
    return run()
  }

  return function take(): Promise<T> {
    if (joinNext) return joinNext(take)
    const turn = runInTurn()
    joinNext = joinable(turn, host)
    previous = turn.catch(ignore)
    return turn
  }
}
