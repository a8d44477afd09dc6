import { AsyncLocalStorage } from 'node:async_hooks'
import { createLimiter, type Limiter } from '../limits/index.ts'
import { ignore, LimitError, messageOf, type Runtime, sleep, withJitter } from '../support/index.ts'

const CONNECTIONS = 6
/** The platform drops an invocation's work 30 s after its client has gone, and settles none of its promises. */
const GRACE_MS = 25_000
const PLATFORM_REFUSAL = /too many (subrequests|api requests)/i

/** One request, socket message, call or alarm: what the platform counts subrequests and connections against. */
export interface Invocation {
  /** Makes one subrequest when a connection is free. Rejects with a LimitError if none is left. */
  spend<T>(subrequest: (signal: AbortSignal) => Promise<T>): Promise<T>
  /** Whether so many more subrequests would stay within that share of the budget. */
  affords(count: number, share: number): boolean
  keepAlive: Runtime['keepAlive']
  /** Runs when nothing is left to do. */
  defer(cleanUp: () => unknown): void
  /** The values of `perInvocation`. */
  locals: Map<unknown, unknown>
}

const invocations = new AsyncLocalStorage<Invocation>()

/** Outside an invocation is only a Durable Object, whose work needs no keeping alive. */
export const keepAlive: Runtime['keepAlive'] = (work, cancel) => invocations.getStore()?.keepAlive(work, cancel)

export function currentInvocation(): Invocation {
  const invocation = invocations.getStore()
  if (!invocation) throw new Error('I/O outside an invocation')
  return invocation
}

/** A value made on first use in each invocation, for what the platform does not let invocations share. */
export function perInvocation<T>(make: (invocation: Invocation) => T): () => T {
  return () => {
    const invocation = currentInvocation()
    const { locals } = invocation
    if (!locals.has(make)) locals.set(make, make(invocation))
    return locals.get(make) as T
  }
}

const tooLarge = (limit: string) =>
  new LimitError(`request too large: ${limit}; ask for less, such as a smaller batch or block range`)

export interface InvocationOptions {
  subrequests: number
  waitUntil(work: Promise<unknown>): void
  /** Aborts when the client disconnects. */
  client?: AbortSignal
}

/**
 * Runs `work` as an invocation. What others may share of it goes on though the client leaves. Before the platform would
 * drop it, its subrequests and waits fail with a LimitError, so that it ends and those others can take over.
 */
export function invoke<T>({ subrequests, waitUntil, client }: InvocationOptions, work: () => Promise<T>): Promise<T> {
  /** Work that is kept alive, with what ends it. */
  const pending = new Map<Promise<unknown>, ((reason: Error) => void) | undefined>()
  const cleanUps: (() => unknown)[] = []
  // Created lazily: most requests need neither, and a controller is expensive in workerd.
  let ending: AbortController | undefined
  let connections: Limiter | undefined
  let grace: ReturnType<typeof setTimeout> | undefined
  let expiry: LimitError | undefined
  let [spent, hasEnded] = [0, false]

  function keepAlive(task: Promise<unknown>, cancel?: (reason: Error) => void) {
    const settled: Promise<unknown> = task.catch(ignore).then(() => pending.delete(settled))
    pending.set(settled, cancel)
    if (expiry) cancel?.(expiry)
  }

  function beginGrace() {
    grace ??= setTimeout(() => {
      expiry = tooLarge('it outlived its client')
      ending?.abort(expiry)
      for (const cancel of pending.values()) cancel?.(expiry)
    }, GRACE_MS)
  }

  async function send<T>(subrequest: (signal: AbortSignal) => Promise<T>, signal: AbortSignal) {
    if (++spent > subrequests) throw tooLarge(`it takes more than ${subrequests} subrequests (subrequests)`)
    connections ??= createLimiter(CONNECTIONS)
    try {
      return await connections.run(() => (expiry ? Promise.reject(expiry) : subrequest(signal)))
    } catch (error) {
      const isRefused = PLATFORM_REFUSAL.test(messageOf(error))
      throw expiry ?? (isRefused ? tooLarge('it takes more subrequests than the plan allows') : error)
    }
  }

  /** workerd's responses and sockets hold the invocation that made them, and it cannot collect a cycle through them. */
  function cleanUp() {
    invocation.locals.clear()
    return Promise.allSettled(cleanUps.splice(0).map(async (step) => step()))
  }

  async function finish(answer: Promise<T>) {
    await answer.catch(ignore)
    if (pending.size) beginGrace()
    while (pending.size) {
      await Promise.all(pending.keys())
      // What a failed request left behind may go on to begin shared work, which would never end if it were dropped.
      await sleep(0)
    }
    client?.removeEventListener('abort', beginGrace)
    clearTimeout(grace)
    hasEnded = true
    await cleanUp()
  }

  const invocation: Invocation = {
    affords: (count, share) => spent + count <= subrequests * share,
    spend(subrequest) {
      ending ??= new AbortController()
      const answer = send(subrequest, ending.signal)
      keepAlive(answer)
      return answer
    },
    keepAlive,
    defer(step) {
      cleanUps.push(step)
      if (hasEnded) void cleanUp()
    },
    locals: new Map(),
  }
  client?.addEventListener('abort', beginGrace)
  const answer = invocations.run(invocation, work)
  waitUntil(finish(answer))
  return answer
}

const BEAT_MS = 2000
const SILENCE_MS = 10_000

/**
 * The platform ends an invocation that passes its CPU limit without a word, and the work that it shared never settles.
 * So each has a heartbeat, and when one falls silent, `onLoss` is to discard what was shared. A watched invocation then
 * gives undefined. The timer also tells workerd that a request which waits for another's work has not hung.
 */
export function createWatchdog(onLoss: () => void): <T>(work: () => Promise<T>) => Promise<T | undefined> {
  /** The time of each one's last beat, the oldest first. */
  const beats = new Map<Invocation, number>()

  function check() {
    const [oldest = Infinity] = beats.values()
    if (Date.now() - oldest <= SILENCE_MS) return
    beats.clear()
    onLoss()
  }

  return (work) =>
    new Promise((resolve, reject) => {
      const invocation = currentInvocation()
      check()
      beats.set(invocation, Date.now())
      const timer = setInterval(() => {
        if (beats.delete(invocation)) beats.set(invocation, Date.now())
        check()
        if (!beats.has(invocation)) resolve(undefined)
      }, withJitter(BEAT_MS))
      invocation.defer(() => {
        clearInterval(timer)
        beats.delete(invocation)
      })
      work().then(resolve, reject)
    })
}
