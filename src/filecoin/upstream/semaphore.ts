import { type Deferred, deferred } from '../../support/index.ts'
import { TransportError } from './transport-error.ts'

/** A cap on concurrent requests, with a bounded queue before it. */
export interface Semaphore {
  /** The most that a request may take, and the most that it may wait. */
  timeoutMs: number
  run<T>(work: () => Promise<T>): Promise<T>
  isFull(): boolean
  /** Fails all that are waiting. */
  clear(failure: TransportError): void
}

interface SemaphoreLimits {
  size: number
  queue: number
  timeoutMs: number
}

/** A permit expires by itself, because a Worker's request can be ended without a chance to give it back. */
interface Permit {
  until: number
}

const GRACE_MS = 1000

export function createSemaphore({ size, queue, timeoutMs }: SemaphoreLimits): Semaphore {
  const permits = new Set<Permit>()
  const waiters = new Set<Deferred<Permit>>()
  const overloaded = () => new TransportError('overloaded', 'too many calls are waiting for it (--upstream-queue)')

  function take() {
    const permit = { until: Date.now() + timeoutMs + GRACE_MS }
    permits.add(permit)
    return permit
  }

  function admitWaiters() {
    if (permits.size >= size) for (const permit of permits) if (permit.until < Date.now()) permits.delete(permit)
    for (const waiter of waiters) {
      if (permits.size >= size) return
      waiters.delete(waiter)
      waiter.resolve(take())
    }
  }

  async function wait() {
    if (waiters.size >= queue) throw overloaded()
    const waiter = deferred<Permit>()
    waiters.add(waiter)
    const timer = setTimeout(() => waiters.delete(waiter) && waiter.reject(overloaded()), timeoutMs)
    return waiter.promise.finally(() => clearTimeout(timer))
  }

  return {
    timeoutMs,
    async run(work) {
      admitWaiters()
      const permit = permits.size < size ? take() : await wait()
      try {
        return await work()
      } finally {
        permits.delete(permit)
        admitWaiters()
      }
    },
    isFull: () => permits.size >= size,
    clear(failure) {
      for (const { reject } of waiters) reject(failure)
      waiters.clear()
    },
  }
}
