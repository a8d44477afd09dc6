import {
  type Deferred,
  DerivedSignal,
  deferred,
  ignore,
  LimitError,
  type Runtime,
  type Signal,
  timed,
} from '../support/index.ts'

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

/** AbortSignal.timeout without its timer, which would keep a Durable Object from hibernating. */
export function timeoutSignal(ms: number): Signal {
  const deadline = Date.now() + ms
  return new DerivedSignal(() => Date.now() >= deadline)
}

export const clientGone = (): LimitError => new LimitError('the client has gone')

export type Host = Pick<Runtime, 'keepAlive' | 'nextTurn' | 'timelines'>

export interface Waiter<T = void> extends Deferred<T> {
  requester: Requester
  /** False once the wait has failed, which this makes it do if the client has gone. */
  isWanted(): boolean
}

/** A wait that another request ends. It shows in the log of slow calls, and fails before Cloudflare would drop it. */
export function createWaiter<T = void>(host: Host, name: string, requester: Requester): Waiter<T> {
  const { promise, resolve, reject: fail } = deferred<T>()
  let hasFailed = false
  function reject(error: unknown) {
    hasFailed = true
    fail(error)
  }
  function isWanted() {
    if (requester.signal?.aborted) reject(clientGone())
    return !hasFailed
  }
  host.keepAlive(timed(host, name, promise).catch(ignore), reject)
  return { promise, resolve, reject, requester, isWanted }
}

/** Each client has a lane, and so have the tip and the background. */
export const laneOf = ({ priority, client = '' }: Requester): string => (priority === 'client' ? client : priority)

/** First in, first out within a lane, and round robin between lanes. */
export class FairQueue<T> {
  readonly #lanes = new Map<string, Set<T>>()
  size = 0

  sizeOf = (lane: string): number => this.#lanes.get(lane)?.size ?? 0

  push(lane: string, item: T): void {
    this.#lanes.set(lane, (this.#lanes.get(lane) ?? new Set<T>()).add(item))
    this.size++
  }

  delete(lane: string, item: T): void {
    if (this.#lanes.get(lane)?.delete(item)) this.size--
    if (!this.sizeOf(lane)) this.#lanes.delete(lane)
  }

  /** Takes items from each lane for as long as it has room. A lane that has been served moves to the back. */
  *take(hasRoom: (lane: string) => boolean, isTipFirst = true): Generator<T> {
    for (const lane of isTipFirst ? ['tip', ...this.#lanes.keys()] : [...this.#lanes.keys()]) {
      const items = this.#lanes.get(lane) ?? new Set()
      for (const item of items) {
        if (!hasRoom(lane)) break
        this.#lanes.delete(lane)
        this.#lanes.set(lane, items)
        this.delete(lane, item)
        yield item
      }
    }
  }
}
