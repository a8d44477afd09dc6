// For waiting on what another request does. workerd resumes a waiter in its own request only if the promise is marked
// as that request's, and its builds of early 2026 leave the mark off a `new Promise` or an async function once that
// code is optimized. The waiter then goes on in the other request, where it cannot read its body or answer.

export interface Deferred<T> {
  promise: Promise<T>
  resolve(value: T): void
  reject(error: unknown): void
}

const { withResolvers } = Promise as { withResolvers?<T>(): Deferred<T> }

/** A promise that any request may settle. `withResolvers` always sets the mark, and only Node 20 lacks it. */
export function deferred<T = void>(): Deferred<T> {
  if (withResolvers) return withResolvers.call(Promise) as Deferred<T>
  const made = {} as Deferred<T>
  made.promise = new Promise((resolve, reject) => Object.assign(made, { resolve, reject }))
  return made
}

/** Makes a promise that may be another request's into this one's. */
export function adopt<T>(work: Promise<T>): Promise<T> {
  const { promise, resolve, reject } = deferred<T>()
  work.then(resolve, reject)
  return promise
}

export interface SharedLimit {
  <T>(work: () => Promise<T>): Promise<T>
  waiting(): number
}

/** A FIFO concurrency limit. Unlike p-limit, it may be shared between requests. */
export function createSharedLimit(size: number): SharedLimit {
  const waiters: (() => void)[] = []
  let running = 0

  async function run<T>(work: () => Promise<T>): Promise<T> {
    if (running < size) running++
    else {
      const { promise, resolve } = deferred()
      waiters.push(resolve)
      await promise
    }
    try {
      return await work()
    } finally {
      const next = waiters.shift()
      if (next) next()
      else running--
    }
  }

  return Object.assign(run, { waiting: () => waiters.length })
}
