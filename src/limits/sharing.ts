import { BudgetError, type Deferred, deferred, ignore, type Runtime, signalOf, sleep, timed } from '../support/index.ts'
import { createLimiter } from './limiter.ts'
import { type Requester, SHARED } from './requester.ts'

type Host = Pick<Runtime, 'keepAlive' | 'nextTurn' | 'timelines'>

/** Resuming all waiters at once would block the event loop. */
const WAITERS_PER_TURN = 64

/** `run` is given a requester whose signal aborts once every caller's has. */
export type SingleFlight<T> = (key: string, run: (all: Requester) => Promise<T>, requester?: Requester) => Promise<T>

/** Concurrent callers that name the same key share one run. If its starter may do no more, another takes over. */
export function createSingleFlight<T>(host: Host): SingleFlight<T> {
  const { keepAlive, nextTurn } = host
  // Each waiter has a promise of its own: in workerd it is far cheaper to settle another request's than to wait for one.
  const flights = new Map<string, (Deferred<PromiseSettledResult<T>> & { requester: Requester })[]>()

  function start(key: string, run: (all: Requester) => Promise<T>, requester: Requester) {
    const { priority, client, signal } = requester
    const waiters: NonNullable<ReturnType<typeof flights.get>> = []
    const isUnwanted = () => Boolean(signal?.aborted) && waiters.every((one) => one.requester.signal?.aborted)
    const work = run(signal ? { priority, client, signal: signalOf(isUnwanted) } : requester)
    async function release(outcome: PromiseSettledResult<T>) {
      flights.delete(key)
      for (const [at, { resolve }] of waiters.entries()) {
        if (at && at % WAITERS_PER_TURN === 0) await nextTurn()
        resolve(outcome)
      }
    }
    flights.set(key, waiters)
    keepAlive(
      work.then(
        (value) => release({ status: 'fulfilled', value }),
        (reason) => release({ status: 'rejected', reason }),
      ),
    )
    return work
  }

  return function share(key, run, requester = SHARED): Promise<T> {
    const waiters = flights.get(key)
    if (!waiters) return start(key, run, requester)
    const waiter = { ...deferred<PromiseSettledResult<T>>(), requester }
    waiters.push(waiter)
    keepAlive(waiter.promise.catch(ignore), waiter.reject)
    return timed(host, 'shared', waiter.promise).then((outcome) => {
      if (outcome.status === 'fulfilled') return outcome.value
      if (outcome.reason instanceof BudgetError && !requester.signal?.aborted) return share(key, run, requester)
      throw outcome.reason
    })
  }
}

/** Runs `make` until it has succeeded once, and keeps that result. */
export function once<T>(host: Host, make: () => Promise<T>): () => Promise<T> {
  const share = createSingleFlight<T>(host)
  let made: Promise<T> | undefined
  async function attempt() {
    const value = await make()
    made = Promise.resolve(value)
    return value
  }
  return () => made ?? share('', attempt)
}

/** Gives each caller the result of a run that began after its call. Runs never overlap, and start `gapMs` apart. */
export function coalesce<T>(host: Host, gapMs: number, run: () => Promise<T>): () => Promise<T> {
  const share = createSingleFlight<T>(host)
  const oneAtATime = createLimiter(1, { runtime: host })
  let [runs, startedAt] = [0, Number.NEGATIVE_INFINITY]

  async function runNext() {
    const waitMs = startedAt + gapMs - Date.now()
    // The callers of this turn join in even if there is no gap.
    await (waitMs > 0 ? sleep(Math.min(waitMs, gapMs)) : undefined)
    runs++
    startedAt = Date.now()
    return run()
  }

  return () => share(String(runs), () => oneAtATime.run(runNext))
}
