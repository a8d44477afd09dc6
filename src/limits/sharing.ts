import { DerivedSignal, LimitError, sleep } from '../support/index.ts'
import { createLimiter } from './limiter.ts'
import { createWaiter, type Host, type Requester, SHARED, type Waiter } from './queue.ts'

/** Resuming all waiters at once would block the event loop. */
const WAITERS_PER_TURN = 64

/** `run` is given a requester whose signal aborts once every caller's has. */
export type SingleFlight<T> = (key: string, run: (all: Requester) => Promise<T>, requester?: Requester) => Promise<T>

/** Concurrent callers that name the same key share one run. If its starter may do no more, another takes over. */
export function createSingleFlight<T>(host: Host): SingleFlight<T> {
  // Each waiter has a promise of its own: in workerd it is far cheaper to settle another request's than to wait for one.
  const flights = new Map<string, Waiter<PromiseSettledResult<T>>[]>()

  function start(key: string, run: (all: Requester) => Promise<T>, requester: Requester) {
    const { priority, client, signal } = requester
    const waiters: Waiter<PromiseSettledResult<T>>[] = []
    const isUnwanted = () => Boolean(signal?.aborted) && waiters.every((one) => one.requester.signal?.aborted)
    const work = run(signal ? { priority, client, signal: new DerivedSignal(isUnwanted) } : requester)
    async function release(outcome: PromiseSettledResult<T>) {
      flights.delete(key)
      for (const [at, { resolve }] of waiters.entries()) {
        if (at && at % WAITERS_PER_TURN === 0) await host.nextTurn()
        resolve(outcome)
      }
    }
    const onValue = (value: T) => release({ status: 'fulfilled', value })
    const onError = (reason: unknown) => release({ status: 'rejected', reason })
    flights.set(key, waiters)
    host.keepAlive(work.then(onValue, onError))
    return work
  }

  return function share(key, run, requester = SHARED): Promise<T> {
    const waiters = flights.get(key)
    if (!waiters) return start(key, run, requester)
    const waiter = createWaiter<PromiseSettledResult<T>>(host, 'shared', requester)
    waiters.push(waiter)
    return waiter.promise.then((outcome) => {
      if (outcome.status === 'fulfilled') return outcome.value
      if (outcome.reason instanceof LimitError && waiter.isWanted()) return share(key, run, requester)
      throw outcome.reason
    })
  }
}

/** Runs `make` until it has succeeded once, and keeps that result. */
export function lazy<T>(host: Host, make: () => Promise<T>): () => Promise<T> {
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
