import { DerivedSignal, LimitError, type Runtime, sleep } from '../support/index.ts'
import { createLimiter } from './limiter.ts'
import { Queue, type Requester, SHARED } from './queue.ts'

/** Resuming all waiters at once would block the event loop. */
const WAITERS_PER_TURN = 64

/** Callers queue for the outcome, since in workerd it is costly to await another request's promise. */
type Flight<T> = { callers: Requester[]; queue: Queue; room: number; outcome?: PromiseSettledResult<T> }

/** `run` is given a requester whose signal aborts once every caller's has. */
type SingleFlight<T> = (key: string, run: (all: Requester) => Promise<T>, requester?: Requester) => Promise<T>

/** Concurrent callers that name the same key share one run. If its starter may do no more, another takes over. */
export function createSingleFlight<T>(runtime: Runtime): SingleFlight<T> {
  const flights = new Map<string, Flight<T>>()

  function release(flight: Flight<T>, outcome: PromiseSettledResult<T>) {
    Object.assign(flight, { outcome, room: WAITERS_PER_TURN })
    flight.queue.admit()
    flight.queue.inNextTurn(() => release(flight, outcome))
  }

  function start(key: string, run: (all: Requester) => Promise<T>, requester: Requester) {
    const { priority, client, signal } = requester
    const flight: Flight<T> = { callers: [requester], queue: new Queue(runtime, 'shared'), room: 0 }
    const isUnwanted = () => flight.callers.every((caller) => caller.signal?.aborted)
    const all = signal ? { priority, client, signal: new DerivedSignal(isUnwanted) } : requester
    const work = run(all).finally(() => flights.delete(key))
    flights.set(key, flight)
    runtime.keepAlive(Promise.allSettled([work]).then(([outcome]) => release(flight, outcome)))
    return work
  }

  return async function share(key, run, requester = SHARED): Promise<T> {
    const flight = flights.get(key)
    if (!flight) return start(key, run, requester)
    flight.callers.push(requester)
    await flight.queue.wait('', () => flight.room-- > 0, requester)
    if (flight.outcome?.status === 'fulfilled') return flight.outcome.value
    if (flight.outcome?.reason instanceof LimitError) return share(key, run, requester)
    throw flight.outcome?.reason
  }
}

/** Runs `make` until it has succeeded once, and keeps that result. */
export function lazy<T>(runtime: Runtime, make: () => Promise<T>): () => Promise<T> {
  const share = createSingleFlight<T>(runtime)
  let made: Promise<T> | undefined
  async function attempt() {
    const value = await make()
    made = Promise.resolve(value)
    return value
  }
  return () => made ?? share('', attempt)
}

/** Gives each caller the result of a run that began after its call. Runs never overlap, and start `gapMs` apart. */
export function coalesce<T>(runtime: Runtime, gapMs: number, run: () => Promise<T>): () => Promise<T> {
  const share = createSingleFlight<T>(runtime)
  const oneAtATime = createLimiter(runtime, 1)
  let runs = 0
  let startedAt = -Infinity

  async function runNext() {
    const waitMs = startedAt + gapMs - Date.now()
    // Even with no gap it waits for a microtask, so that the other callers of this turn share the run.
    await (waitMs > 0 ? sleep(Math.min(waitMs, gapMs)) : Promise.resolve())
    runs++
    startedAt = Date.now()
    return run()
  }

  return () => share(String(runs), () => oneAtATime.run(runNext))
}
