import { DerivedSignal, deferred, ignore, LimitError, type Runtime, type Signal, timed } from '../support/index.ts'

/** `tip` follows the head and the pool, `client` has a client waiting, and `background` has nobody waiting. */
export type Priority = 'tip' | 'client' | 'background'

/** Whom a piece of work is for. Every queue takes one. */
export interface Requester {
  priority: Priority
  /** Clients take turns, and share a node's quota, by this name. */
  client?: string | undefined
  /** Aborted once nobody wants the result. */
  signal?: Signal | undefined
}

export const TIP: Requester = { priority: 'tip' }
/** For work that any number of clients may be waiting for. */
export const SHARED: Requester = { priority: 'client' }

/** Each client has a lane, and so have the tip and the background. */
export const laneOf = ({ priority, client = '' }: Requester): string => (priority === 'client' ? client : priority)

/** AbortSignal.timeout without its timer, which would keep a Durable Object from hibernating. */
export function timeoutSignal(ms: number): Signal {
  const deadline = Date.now() + ms
  return new DerivedSignal(() => Date.now() >= deadline)
}

export const clientGone = (): LimitError => new LimitError('the client has gone')

export function throwIfGone({ signal }: Requester): void {
  if (signal?.aborted) throw clientGone()
}

/** Takes what a waiter needs, if it is there. An error fails the wait. */
type TryTake = () => boolean | Error

/** The one way to wait for another request: first in, first out within a lane, and round robin between lanes. */
export class Queue {
  readonly #runtime: Runtime
  /** For the log of slow calls. */
  readonly #name: string
  readonly #lanes = new Map<unknown, Map<(error?: Error) => void, TryTake>>()
  #isTurnDue = false
  size = 0

  constructor(runtime: Runtime, name: string) {
    this.#runtime = runtime
    this.#name = name
  }

  sizeOf(lane: unknown): number {
    return this.#lanes.get(lane)?.size ?? 0
  }

  /** A wait on behalf of a requester fails when that has gone, and before Cloudflare would drop its request. */
  wait(lane: unknown, tryTake: TryTake, requester?: Requester): Promise<void> {
    const waiters = this.#lanes.get(lane) ?? new Map()
    const { promise, resolve, reject } = deferred()
    const end = (error?: Error) => {
      if (!waiters.delete(end)) return
      this.size--
      // Its lane goes to the back.
      this.#lanes.delete(lane)
      if (waiters.size) this.#lanes.set(lane, waiters)
      if (error) reject(error)
      else resolve()
    }
    waiters.set(end, () => (requester?.signal?.aborted ? clientGone() : tryTake()))
    this.#lanes.set(lane, waiters)
    this.size++
    if (requester) this.#runtime.keepAlive(promise.catch(ignore), end)
    return timed(this.#runtime, this.#name, promise)
  }

  /** Ends each lane's waits for as long as they have room, the tip's first. With an error, it fails them all. */
  admit(failure?: Error): void {
    if (!this.size) return
    for (const lane of ['tip', ...this.#lanes.keys()]) {
      for (const [end, tryTake] of this.#lanes.get(lane) ?? []) {
        const outcome = failure ?? tryTake()
        if (!outcome) break
        end(outcome === true ? undefined : outcome)
      }
    }
  }

  /** Runs `step` in the next turn of the event loop if anybody waits: once, however often this is called. */
  inNextTurn(step: () => void, workedMs?: number): void {
    if (this.#isTurnDue || !this.size) return
    this.#isTurnDue = true
    const turn = this.#runtime.nextTurn(workedMs).then(() => {
      this.#isTurnDue = false
      step()
    })
    this.#runtime.keepAlive(turn)
  }
}
