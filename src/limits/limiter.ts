import { BudgetError, type Deferred, deferred, ignore, type Runtime, tally, timed } from '../support/index.ts'
import { FairQueue, laneOf } from './fair-queue.ts'
import { clientGone, type Requester, SHARED } from './requester.ts'

export interface LimiterOptions {
  /** Permits beyond the size, for clients that hold none. */
  spare?: number
  /** How many may wait in a lane that is alone. All lanes together may have twice as many. */
  maxWaiting?: number
  maxWaitMs?: number
  /** The error for passing either bound. */
  overloaded?(): Error
  /** For a limiter that requests share. */
  runtime?: Pick<Runtime, 'keepAlive' | 'timelines'>
}

/** Bounds concurrent work. The tip goes first, and the other lanes take turns. Unwanted work is dropped. */
export interface Limiter {
  run<T>(work: () => Promise<T>, requester?: Requester): Promise<T>
  isFull(): boolean
  /** Fails all that are waiting. */
  clear(error: Error): void
}

const tooBusy = () => new BudgetError('the gateway is too busy; try again')

export function createLimiter(size: number, options: LimiterOptions = {}): Limiter {
  const { spare = 0, maxWaiting = Number.POSITIVE_INFINITY, maxWaitMs, overloaded = tooBusy, runtime } = options
  const queue = new FairQueue<Deferred<void> & { requester: Requester }>()
  const permits = new Map<string, number>()
  let running = 0

  const hasRoom = (lane: string) => running < size || (running < size + spare && !permits.has(lane))

  function count(lane: string, change: number) {
    running += change
    tally(permits, lane, change)
  }

  function admit() {
    for (const lane of ['tip', ...queue.lanes()]) {
      while (queue.sizeOf(lane) && hasRoom(lane)) {
        const { requester, resolve, reject } = queue.shift(lane)
        if (requester.signal?.aborted) reject(clientGone())
        else {
          count(lane, 1)
          resolve()
        }
      }
    }
  }

  async function wait(lane: string, requester: Requester) {
    if (queue.size + queue.sizeOf(lane) >= 2 * maxWaiting) throw overloaded()
    const waiter = { ...deferred(), requester }
    function leave(error: Error) {
      queue.delete(lane, waiter)
      waiter.reject(error)
    }
    queue.push(lane, waiter)
    runtime?.keepAlive(waiter.promise.catch(ignore), leave)
    const timer = maxWaitMs && setTimeout(() => leave(overloaded()), maxWaitMs)
    await timed(runtime ?? {}, 'queue:permit', waiter.promise).finally(() => timer && clearTimeout(timer))
  }

  return {
    async run(work, requester = SHARED) {
      if (requester.signal?.aborted) throw clientGone()
      const lane = laneOf(requester)
      if (hasRoom(lane)) count(lane, 1)
      else await wait(lane, requester)
      try {
        const working = work()
        // Other requests may be waiting for its permit.
        runtime?.keepAlive(working.catch(ignore))
        return await working
      } finally {
        count(lane, -1)
        if (queue.size) admit()
      }
    },
    isFull: () => running >= size,
    clear(error) {
      for (const lane of queue.lanes()) while (queue.sizeOf(lane)) queue.shift(lane).reject(error)
    },
  }
}
