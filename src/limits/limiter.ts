import { ignore, type Runtime, Tally } from '../support/index.ts'
import { laneOf, Queue, type Requester, SHARED, throwIfGone } from './queue.ts'

export interface LimiterOptions {
  /** Permits beyond the size, for clients that hold none. */
  spare?: number
  /** A lane that is alone may have `count` waiting, and all together twice as many. None starts after `ms` of waiting. */
  waiting?: { count: number; ms?: number; error(): Error }
}

/** Bounds concurrent work. The tip goes first, and the other lanes take turns. Unwanted work is dropped. */
export interface Limiter {
  run<T>(work: () => Promise<T>, requester?: Requester): Promise<T>
  isFull(): boolean
  /** Fails all that are waiting. */
  clear(error: Error): void
}

export function createLimiter(runtime: Runtime, size: number, { spare = 0, waiting }: LimiterOptions = {}): Limiter {
  const queue = new Queue(runtime, 'queue:permit')
  const permits = new Tally<string>()

  function tryTake(lane: string) {
    const hasRoom = permits.total < (permits.of(lane) ? size : size + spare)
    if (hasRoom) permits.add(lane, 1)
    return hasRoom
  }

  async function run<T>(work: () => Promise<T>, requester = SHARED) {
    throwIfGone(requester)
    const lane = laneOf(requester)
    if (!tryTake(lane)) {
      if (waiting && queue.size + queue.sizeOf(lane) >= 2 * waiting.count) throw waiting.error()
      const deadline = Date.now() + (waiting?.ms ?? Infinity)
      await queue.wait(lane, () => (waiting && Date.now() >= deadline ? waiting.error() : tryTake(lane)), requester)
    }
    try {
      const working = work()
      // Other requests may be waiting for its permit.
      runtime.keepAlive(working.catch(ignore))
      return await working
    } finally {
      permits.add(lane, -1)
      queue.admit()
    }
  }

  return { run, isFull: () => permits.total >= size, clear: (error) => queue.admit(error) }
}
