import { delay } from 'es-toolkit'
import { ignore } from './runtime.ts'

/** Nearly 25 days. A timer that is set for longer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1

/** An AbortSignal, or only its flag. On Workers one request cannot touch another's AbortSignal. */
export type Signal = Pick<AbortSignal, 'aborted'>

/** A class, since V8 keeps the getter of an object literal, and all that it refers to, until a full collection. */
export class DerivedSignal {
  readonly #isAborted: () => boolean

  constructor(isAborted: () => boolean) {
    this.#isAborted = isAborted
  }

  get aborted(): boolean {
    return this.#isAborted()
  }
}

export interface Deferred<T> {
  promise: Promise<T>
  resolve(value: T): void
  reject(error: unknown): void
}

/** Promise.withResolvers, which Node 20 lacks. */
export function deferred<T = void>(): Deferred<T> {
  const made = {} as Deferred<T>
  made.promise = new Promise((resolve, reject) => Object.assign(made, { resolve, reject }))
  return made
}

/** Resolves after `ms`, or as soon as an AbortSignal aborts. */
export async function sleep(ms: number, signal?: Signal): Promise<void> {
  if (signal?.aborted) return
  await delay(Math.min(ms, MAX_TIMER_MS), signal instanceof AbortSignal ? { signal } : {}).catch(ignore)
}

/** From half to one and a half times as long, so that timers which are set together do not fire together. */
export const withJitter = (ms: number): number => ms * (0.5 + Math.random())

/** Exponential back-off, for the failure numbered `attempt` from 0. */
export const backoffMs = (attempt: number, firstMs: number, maxMs: number): number =>
  withJitter(Math.min(firstMs * 2 ** attempt, maxMs))

/** What `work` gives within `ms`, else undefined. The work goes on, and holds on to each such wait until it ends. */
export function within<T>(ms: number, work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, Math.min(ms, MAX_TIMER_MS), undefined)
    work.finally(() => clearTimeout(timer)).then(resolve, reject)
  })
}
