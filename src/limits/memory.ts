import { DerivedSignal, LimitError, type Runtime, Tally } from '../support/index.ts'
import { Queue, type Requester } from './queue.ts'

const MB = 1024 * 1024
/** A request that holds no more than this is small. */
export const SMALL_BYTES = 64 * 1024
/** What a client's small requests may hold, however little the others leave. */
const ASSURED_BYTES = 4 * SMALL_BYTES
/** One request may wait for so much of the pool, since it takes memory too. A lone client may have half of them. */
const BYTES_PER_WAITER = MB / 160

/** By what factor a request of this size may pass the limit. A block takes up to 1 MB. */
function headroomFor(bytes: number): number {
  if (bytes <= SMALL_BYTES) return 1.5
  return bytes <= MB ? 1.25 : 1
}

/** What a request or socket holds, how many of its calls wait, and the position of the one to be written next. */
export type Lease = { readonly client: string; bytes: number; waits: number; next: number; isClosed: boolean }

export const createLease = (client: string): Lease => ({ client, bytes: 0, waits: 0, next: 0, isClosed: false })

/** One of the calls that share a lease. */
type LeasedCall = Requester & { lease: Lease; position: number; held: number }

const busy = () =>
  new LimitError('the gateway is short of memory for large requests (request-memory-mb); try again, or ask for less')

/**
 * The bytes that all clients share. One client can use at most half of what the others leave free. Requests that hold
 * some and wait for more could deadlock, so one at a time goes on outside the pool, which also lets an answer exceed it.
 */
export class MemoryPool {
  readonly #limit: number
  readonly #queue: Queue
  readonly #held = new Tally<string>()
  readonly #waiting = new Tally<string>()
  #outside: Lease | undefined
  /** The client that was outside last. It goes again only if no other client's request can. */
  #lastOutside: string | undefined

  constructor(megabytes: number, runtime: Runtime) {
    this.#limit = megabytes * MB
    this.#queue = new Queue(runtime, 'queue:memory')
  }

  heldBytes = (): number => this.#held.total + (this.#outside?.bytes ?? 0)

  waiting = (): number => this.#waiting.total

  /** Whether the client holds so much that even its small requests have to wait. */
  isExhausted = (client: string): boolean => this.#held.weightOf(client) > headroomFor(0) * this.#limit

  /** Charges what is in memory already, or gives it back if negative. */
  charge(lease: Lease, bytes: number): void {
    if (lease.isClosed) return
    lease.bytes += bytes
    if (lease !== this.#outside) this.#held.add(lease.client, bytes)
    if (bytes < 0) this.wake()
  }

  /** Has a call hold at least so many bytes, if there is room. */
  tryHold(call: LeasedCall, bytes: number, mayGoOutside = !this.#queue.size): boolean {
    const { lease, position, held } = call
    if (bytes <= held) return true
    if (lease.isClosed) return false
    if (!this.#fits(lease, bytes - held, position)) {
      if (this.#outside || !mayGoOutside || position !== lease.next) return false
      this.#held.add(lease.client, -lease.bytes)
      this.#outside = lease
      this.#lastOutside = lease.client
      this.wake()
    }
    this.charge(lease, bytes - held)
    call.held = bytes
    return true
  }

  async waitFor(call: LeasedCall, bytes: number): Promise<void> {
    const { lease, position, priority } = call
    // A batch is not refused in the middle.
    if (!position && this.#waiting.weightOf(lease.client) >= this.#limit / BYTES_PER_WAITER) throw busy()
    const signal = new DerivedSignal(() => lease.isClosed || Boolean(call.signal?.aborted))
    const tryHold = () => this.tryHold(call, bytes, lease.client !== this.#lastOutside)
    const room = this.#queue.wait(call, tryHold, { priority, signal })
    this.#countWait(lease, 1)
    this.wake()
    await room.finally(() => this.#countWait(lease, -1))
  }

  close(lease: Lease): void {
    this.charge(lease, -lease.bytes)
    lease.isClosed = true
    if (this.#outside === lease) this.#outside = undefined
    this.wake()
  }

  /** Looks at the waiters again: once in a turn, however many requests end in it. */
  wake(): void {
    this.#queue.inNextTurn(() => {
      this.#queue.admit()
      if (this.#outside) return
      this.#lastOutside = undefined
      this.#queue.admit()
    })
  }

  /** A request counts as one waiter, however many of its calls wait. */
  #countWait(lease: Lease, change: 1 | -1): void {
    lease.waits += change
    const isFirstOrLast = lease.waits === (change === 1 ? 1 : 0)
    if (isFirstOrLast) this.#waiting.add(lease.client, change)
  }

  #fits(lease: Lease, bytes: number, position: number): boolean {
    const [ofRequest, ofClient] = [lease.bytes + bytes, this.#held.of(lease.client) + bytes]
    if (lease === this.#outside) return position === lease.next || ofRequest <= this.#limit / 2
    if (ofRequest <= SMALL_BYTES && ofClient <= ASSURED_BYTES) return true
    return this.#held.total + bytes + ofClient <= headroomFor(ofRequest) * this.#limit
  }
}
