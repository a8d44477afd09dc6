import { defaultRuntime, ignore, LimitError, Tally } from '../support/index.ts'
import { clientGone, createWaiter, FairQueue, type Host, laneOf, type Requester, SHARED, type Waiter } from './queue.ts'

export interface LimiterOptions {
  /** Permits beyond the size, for clients that hold none. */
  spare?: number
  /** How many may wait in a lane that is alone. All lanes together may have twice as many. */
  maxWaiting?: number
  maxWaitMs?: number
  /** The error for passing either bound. */
  overloaded?(): Error
  /** For a limiter that requests share. */
  runtime?: Host
}

/** Bounds concurrent work. The tip goes first, and the other lanes take turns. Unwanted work is dropped. */
export interface Limiter {
  run<T>(work: () => Promise<T>, requester?: Requester): Promise<T>
  isFull(): boolean
  /** Fails all that are waiting. */
  clear(error: Error): void
}

const tooBusy = () => new LimitError('the gateway is too busy; try again')

export function createLimiter(size: number, options: LimiterOptions = {}): Limiter {
  const { spare = 0, maxWaiting = Infinity, maxWaitMs, overloaded = tooBusy, runtime = defaultRuntime } = options
  const queue = new FairQueue<Waiter>()
  const permits = new Tally<string>()
  const hasRoom = (lane: string) => permits.total < (permits.of(lane) ? size : size + spare)

  function admit() {
    for (const waiter of queue.take(hasRoom)) {
      if (!waiter.isWanted()) continue
      permits.add(laneOf(waiter.requester), 1)
      waiter.resolve()
    }
  }

  async function wait(lane: string, requester: Requester) {
    if (queue.size + queue.sizeOf(lane) >= 2 * maxWaiting) throw overloaded()
    const waiter = createWaiter(runtime, 'queue:permit', requester)
    const timer = maxWaitMs && setTimeout(() => waiter.reject(overloaded()), maxWaitMs)
    queue.push(lane, waiter)
    await waiter.promise.finally(() => {
      queue.delete(lane, waiter)
      if (timer) clearTimeout(timer)
    })
  }

  return {
    async run(work, requester = SHARED) {
      if (requester.signal?.aborted) throw clientGone()
      const lane = laneOf(requester)
      if (hasRoom(lane)) permits.add(lane, 1)
      else await wait(lane, requester)
      try {
        const working = work()
        // Other requests may be waiting for its permit.
        runtime.keepAlive(working.catch(ignore))
        return await working
      } finally {
        permits.add(lane, -1)
        if (queue.size) admit()
      }
    },
    isFull: () => permits.total >= size,
    clear(error) {
      for (const { reject } of queue.take(() => true)) reject(error)
    },
  }
}
