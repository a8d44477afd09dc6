import { LimitError, Tally } from '../support/index.ts'
import { clientGone, createWaiter, type Host, type Requester, type Waiter } from './queue.ts'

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

/** What the pool knows of one request or socket. The calls of a batch share it. */
export interface Lease extends Requester {
  readonly client: string
  /** Lower for an older request. */
  readonly order: number
  bytes: number
  /** The position in its batch of the call whose answer is to be written next. */
  next: number
  isClosed: boolean
  /** Its calls that wait for room, by position. */
  readonly waiters: { waiter: Waiter; bytes: number; position: number }[]
}

const busy = () =>
  new LimitError('the gateway is short of memory for large requests (request-memory-mb); try again, or ask for less')

/**
 * The bytes that all clients share. One client can use at most half of what the others leave free. Requests that hold
 * some and wait for more could deadlock, so one at a time goes on outside the pool, which also lets an answer exceed it.
 */
export class MemoryPool {
  readonly #limit: number
  readonly #host: Host
  readonly #held = new Tally<string>()
  readonly #waitingBy = new Tally<string>()
  #waiting: Lease[] = []
  #outside: Lease | undefined
  #lastOutside: string | undefined
  #isWaking = false

  constructor(megabytes: number, host: Host) {
    this.#limit = megabytes * MB
    this.#host = host
  }

  heldBytes = (): number => this.#held.total + (this.#outside?.bytes ?? 0)

  waiting = (): number => this.#waiting.length

  /** Whether the client holds so much that even its small requests have to wait. */
  isExhausted = (client: string): boolean => this.#held.total + this.#held.of(client) > headroomFor(0) * this.#limit

  /** Charges what outlasts a request, such as a subscription, or gives it back if negative. */
  add(client: string, bytes: number): void {
    this.#held.add(client, bytes)
    if (bytes < 0) this.wake()
  }

  /** Charges a request for what is in memory already, or gives it back if negative. */
  charge(lease: Lease, bytes: number): void {
    if (lease.isClosed) return
    lease.bytes += bytes
    if (lease !== this.#outside) this.#held.add(lease.client, bytes)
    if (bytes < 0) this.wake()
  }

  tryTake(lease: Lease, bytes: number, position: number): boolean {
    if (lease.isClosed) return false
    if (!this.#fits(lease, bytes, position)) {
      if (this.#outside || this.#waiting.length || position !== lease.next) return false
      this.#moveOutside(lease)
    }
    this.charge(lease, bytes)
    return true
  }

  async waitFor(lease: Lease, bytes: number, position: number): Promise<void> {
    const { client, waiters } = lease
    if (!waiters.length) {
      const isCrowded = this.#waiting.length + this.#waitingBy.of(client) >= this.#limit / BYTES_PER_WAITER
      // A batch is not refused in the middle.
      if (isCrowded && !position) throw busy()
      this.#waiting.push(lease)
      this.#waitingBy.add(client, 1)
    }
    const waiter = createWaiter(this.#host, 'queue:memory', lease)
    waiters.splice(waiters.findLastIndex((other) => other.position < position) + 1, 0, { waiter, bytes, position })
    this.wake()
    await waiter.promise
  }

  close(lease: Lease): void {
    this.charge(lease, -lease.bytes)
    lease.isClosed = true
    if (this.#outside === lease) this.#outside = undefined
    this.wake()
  }

  /** Looks at the waiters again: at most once in a turn, however many requests end in it. */
  wake(): void {
    if (this.#isWaking || !this.#waiting.length) return
    this.#isWaking = true
    this.#host.keepAlive(this.#host.nextTurn().then(() => this.#admit()))
  }

  #fits(lease: Lease, bytes: number, position: number): boolean {
    const [ofRequest, ofClient] = [lease.bytes + bytes, this.#held.of(lease.client) + bytes]
    if (lease === this.#outside) return position === lease.next || ofRequest <= this.#limit / 2
    if (ofRequest <= SMALL_BYTES && ofClient <= ASSURED_BYTES) return true
    return this.#held.total + bytes + ofClient <= headroomFor(ofRequest) * this.#limit
  }

  #moveOutside(lease: Lease) {
    this.add(lease.client, -lease.bytes)
    this.#outside = lease
    this.#lastOutside = lease.client
  }

  /** Ends as many of a request's waits as it can. Only the first of those that remain is looked at. */
  #admitCalls(lease: Lease) {
    for (let [first] = lease.waiters; first; [first] = lease.waiters) {
      const { waiter, bytes, position } = first
      if (lease.isClosed) waiter.reject(clientGone())
      if (waiter.isWanted()) {
        if (!this.#fits(lease, bytes, position)) return
        this.charge(lease, bytes)
        waiter.resolve()
      }
      lease.waiters.shift()
    }
    this.#waitingBy.add(lease.client, -1)
  }

  /** Oldest first. Clients take turns outside the pool. */
  #admit() {
    this.#isWaking = false
    for (const lease of this.#waiting.sort((a, b) => a.order - b.order)) this.#admitCalls(lease)
    this.#waiting = this.#waiting.filter(({ waiters }) => waiters.length)
    const stuck = this.#outside ? [] : this.#waiting.filter(({ waiters, next }) => waiters[0]?.position === next)
    const chosen = stuck.find(({ client }) => client !== this.#lastOutside) ?? stuck[0]
    if (!chosen) return
    this.#moveOutside(chosen)
    this.#admit()
  }
}
