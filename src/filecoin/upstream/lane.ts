import { Outage } from './outage.ts'

/** A cap on concurrent requests, with a bounded queue before it. */
export interface Lane {
  /** The most that a request may take, and the most that it may wait. */
  timeoutMs: number
  run<T>(work: () => Promise<T>): Promise<T>
  isFull(): boolean
  /** Fails all that are waiting. */
  clear(outage: Outage): void
}

interface Limits {
  width: number
  queue: number
  timeoutMs: number
}

interface Waiter {
  admit(place: Place): void
  refuse(outage: Outage): void
}

/** A place runs out by itself, because a Worker's request can be ended without a chance to give it back. */
interface Place {
  until: number
}

const GRACE_MS = 1000

export function createLane({ width, queue, timeoutMs }: Limits): Lane {
  const places = new Set<Place>()
  const waiters = new Set<Waiter>()
  const overloaded = () => new Outage('overloaded', 'too many calls are waiting for it (--upstream-queue)')

  function take() {
    const place = { until: Date.now() + timeoutMs + GRACE_MS }
    places.add(place)
    return place
  }

  function admitWaiters() {
    if (places.size >= width) for (const place of places) if (place.until < Date.now()) places.delete(place)
    for (const waiter of waiters) {
      if (places.size >= width) return
      waiters.delete(waiter)
      waiter.admit(take())
    }
  }

  async function wait() {
    if (waiters.size >= queue) throw overloaded()
    let timer: ReturnType<typeof setTimeout> | undefined
    try {
      return await new Promise<Place>((admit, refuse) => {
        const waiter = { admit, refuse }
        waiters.add(waiter)
        timer = setTimeout(() => waiters.delete(waiter) && refuse(overloaded()), timeoutMs)
      })
    } finally {
      if (timer !== undefined) clearTimeout(timer)
    }
  }

  return {
    timeoutMs,
    async run(work) {
      admitWaiters()
      const place = places.size < width ? take() : await wait()
      try {
        return await work()
      } finally {
        places.delete(place)
        admitWaiters()
      }
    },
    isFull: () => places.size >= width,
    clear(outage) {
      for (const { refuse } of waiters) refuse(outage)
      waiters.clear()
    },
  }
}
