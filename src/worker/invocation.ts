import { AsyncLocalStorage } from 'node:async_hooks'
import { deferred, ignore, LimitError, messageOf, type Runtime, sleep, withJitter } from '../support/index.ts'

/** The platform drops an invocation's work 30 s after its client has gone, and settles none of its promises. */
const GRACE_MS = 25_000
const BEAT_MS = 2000
const SILENCE_MS = 10_000
const PLATFORM_REFUSAL = /too many (subrequests|api requests)/i

const invocations = new AsyncLocalStorage<Invocation>()

const tooLarge = (limit: string) =>
  new LimitError(`request too large: ${limit}; ask for less, such as a smaller batch or block range`)

/** One request, socket message, call or alarm: what the platform counts subrequests against. */
export class Invocation {
  readonly #subrequests: number
  /** Work that is kept alive, with what ends it. */
  readonly #pending = new Map<Promise<unknown>, ((reason: Error) => void) | undefined>()
  readonly #cleanUps: (() => unknown)[] = []
  /** Made at first use: most requests need none, and a controller is expensive in workerd. */
  #ending: AbortController | undefined
  #spent = 0
  #hasEnded = false

  constructor(subrequests: number) {
    this.#subrequests = subrequests
  }

  /** The invocation lasts until `work`, and all that it has kept alive, is done. */
  run<T>(context: Pick<ExecutionContext, 'waitUntil'>, work: () => Promise<T>): Promise<T> {
    const answer = invocations.run(this, work)
    context.waitUntil(answer.catch(ignore).then(() => this.#finish()))
    return answer
  }

  /** Whether one more subrequest would stay within that share of the budget. */
  affords = (share: number): boolean => this.#spent + 1 <= this.#subrequests * share

  /** Makes one subrequest. Rejects with a LimitError if none is left. */
  async spend<T>(subrequest: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (++this.#spent > this.#subrequests)
      throw tooLarge(`it takes more than ${this.#subrequests} subrequests (subrequests)`)
    this.#ending ??= new AbortController()
    const { signal } = this.#ending
    try {
      signal.throwIfAborted()
      const answer = subrequest(signal)
      this.keepAlive(answer)
      return await answer
    } catch (error) {
      signal.throwIfAborted()
      throw PLATFORM_REFUSAL.test(messageOf(error)) ? tooLarge('it takes more subrequests than the plan allows') : error
    }
  }

  keepAlive(work: Promise<unknown>, cancel?: (reason: Error) => void): void {
    const settled: Promise<unknown> = work.catch(ignore).then(() => this.#pending.delete(settled))
    this.#pending.set(settled, cancel)
    if (this.#ending?.signal.aborted) cancel?.(this.#ending.signal.reason)
  }

  /** Fails its subrequests and waits with a LimitError, so that it ends, and others take over what it shared. */
  expire(): void {
    this.#ending ??= new AbortController()
    this.#ending.abort(tooLarge('it outlived its client'))
    for (const cancel of this.#pending.values()) cancel?.(this.#ending.signal.reason)
  }

  /** `cleanUp` runs when nothing is left to do. */
  defer(cleanUp: () => unknown): void {
    this.#cleanUps.push(cleanUp)
    if (this.#hasEnded) void this.#finish()
  }

  async #finish() {
    // What a failed request left behind may go on to begin shared work, which would never end if it were dropped.
    while (this.#pending.size) await Promise.all(this.#pending.keys()).then(() => sleep(0))
    this.#hasEnded = true
    await Promise.allSettled(this.#cleanUps.splice(0).map(async (step) => step()))
  }
}

/** Outside an invocation is only a Durable Object, whose work needs no keeping alive. */
export const keepAlive: Runtime['keepAlive'] = (work, cancel) => invocations.getStore()?.keepAlive(work, cancel)

export function currentInvocation(): Invocation {
  const invocation = invocations.getStore()
  if (!invocation) throw new Error('I/O outside an invocation')
  return invocation
}

/** A value made on first use in each invocation, for what the platform does not let invocations share. */
export function perInvocation<T extends object>(make: (invocation: Invocation) => T): () => T {
  const values = new WeakMap<Invocation, T>()
  return () => {
    const invocation = currentInvocation()
    const kept = values.get(invocation)
    if (kept) return kept
    const value = make(invocation)
    values.set(invocation, value)
    // workerd's responses and sockets hold the invocation that made them, and it cannot collect a cycle through them.
    invocation.defer(() => values.delete(invocation))
    return value
  }
}

type Watchdog = (client: AbortSignal, work: () => Promise<Response>) => Promise<Response | undefined>

/**
 * The platform ends a request without a word, and the work that it shared then never settles. So each has a heartbeat.
 * One whose client has gone is expired in time. If one falls silent, as at its CPU limit, `onLoss` is to discard what was
 * shared, and the others give undefined. The timer also tells workerd that a request which waits for another has not hung.
 */
export function createWatchdog(onLoss: () => void): Watchdog {
  /** The time of each one's last beat, the oldest first. */
  const beats = new Map<Invocation, number>()

  function check() {
    const [oldest = Infinity] = beats.values()
    if (Date.now() - oldest <= SILENCE_MS) return
    beats.clear()
    onLoss()
  }

  return (client, work) => {
    const invocation = currentInvocation()
    const { promise, resolve, reject } = deferred<Response | undefined>()
    let awaitedAt = Date.now()
    let isAnswered = false
    check()
    beats.set(invocation, Date.now())
    const timer = setInterval(() => {
      if (beats.delete(invocation)) beats.set(invocation, Date.now())
      check()
      if (!beats.has(invocation)) resolve(undefined)
      if (!isAnswered && !client.aborted) awaitedAt = Date.now()
      if (Date.now() - awaitedAt >= GRACE_MS) invocation.expire()
    }, withJitter(BEAT_MS))
    invocation.defer(() => {
      clearInterval(timer)
      beats.delete(invocation)
    })
    work().then(resolve, reject)
    return promise.finally(() => (isAnswered = true))
  }
}
