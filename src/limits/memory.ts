import { BudgetError, type Deferred, deferred, ignore, type Runtime, tally, timed } from '../support/index.ts'
import { clientGone, type Requester } from './requester.ts'

/** The bytes that one request or socket holds. A `position` is that of a call in its batch. */
export interface Lease {
  tryTake(bytes: number, position?: number): boolean
  /** The same, with a promise to await if there is no room. It rejects with a BudgetError. */
  take(bytes: number, position?: number): Promise<void> | undefined
  /** Charges what is in memory already, or gives bytes back if negative. */
  add(bytes: number): void
  /** Tells which call's answer is to be written next. */
  advanceTo(position: number): void
  /** Whether the client holds so much that even its small requests have to wait. */
  isExhausted(): boolean
  close(): void
}

/**
 * The bytes that all clients share. One client can use at most half of what the others leave free. Requests that hold
 * some and wait for more could deadlock, so one at a time goes on outside the pool, which also lets an answer exceed it.
 */
export interface MemoryPool {
  lease(requester: Requester): Lease
  /** Charges what outlasts a request, such as a subscription, or gives it back if negative. */
  add(client: string, bytes: number): void
  heldBytes(): number
  waiting(): number
}

interface LeaseState extends Pick<Requester, 'signal'> {
  client: string
  age: number
  held: number
  next: number
  isClosed: boolean
}

type Waiter = Deferred<void> & { lease: LeaseState; bytes: number; position: number }

const MB = 1024 * 1024
/** A request that holds no more than this is small. */
export const SMALL_BYTES = 64 * 1024
/** What a client's small requests may hold, however little the others leave. */
const ASSURED_BYTES = 4 * SMALL_BYTES
/** By what factor small requests, and those of up to 1 MB such as a block's, may pass the limit. */
const HEADROOM = { small: 1.5, medium: 1.25 }
/** A waiting request takes some memory too. A client that is alone may have half of these. */
const WAITING_PER_MB = 160

const busy = () =>
  new BudgetError('the gateway is short of memory for large requests (request-memory-mb); try again, or ask for less')

export function createMemoryPool(megabytes: number, runtime: Runtime): MemoryPool {
  const limit = megabytes * MB
  const heldBy = new Map<string, number>()
  const waitingBy = new Map<string, number>()
  let waiters: Waiter[] = []
  let outside: LeaseState | undefined
  let lastOutside: string | undefined
  let [total, opened, waiting, isWaking] = [0, 0, 0, false]

  function add(client: string, bytes: number) {
    tally(heldBy, client, bytes)
    total += bytes
    if (bytes < 0) wake()
  }

  function charge(lease: LeaseState, bytes: number) {
    lease.held += bytes
    if (lease !== outside) add(lease.client, bytes)
  }

  function fits(lease: LeaseState, bytes: number, position: number): boolean {
    const [held, ofClient] = [lease.held + bytes, (heldBy.get(lease.client) ?? 0) + bytes]
    if (lease === outside) return position === lease.next || held <= limit / 2
    if (held <= SMALL_BYTES && ofClient <= ASSURED_BYTES) return true
    const headroom = held <= SMALL_BYTES ? HEADROOM.small : held <= MB ? HEADROOM.medium : 1
    return total + bytes + ofClient <= headroom * limit
  }

  function moveOutside(lease: LeaseState) {
    add(lease.client, -lease.held)
    outside = lease
    lastOutside = lease.client
  }

  /** Settles a wait if it can. */
  function admit({ lease, bytes, position, resolve, reject }: Waiter): boolean {
    if (lease.isClosed || lease.signal?.aborted) reject(clientGone())
    else if (fits(lease, bytes, position)) {
      charge(lease, bytes)
      resolve()
    } else return false
    return true
  }

  /** Oldest first. Clients take turns outside the pool. */
  function admitWaiters() {
    isWaking = false
    waiters = waiters.sort((a, b) => a.lease.age - b.lease.age || a.position - b.position).filter((one) => !admit(one))
    const stuck = outside ? [] : waiters.filter(({ lease, position }) => position === lease.next)
    const chosen = stuck.find(({ lease }) => lease.client !== lastOutside) ?? stuck[0]
    if (!chosen) return
    moveOutside(chosen.lease)
    admitWaiters()
  }

  /** At most once in a turn, however many requests end in it. */
  function wake() {
    if (isWaking || !waiters.length) return
    isWaking = true
    runtime.keepAlive(runtime.nextTurn().then(admitWaiters))
  }

  async function wait(lease: LeaseState, bytes: number, position: number) {
    // A batch counts once, and is not refused in the middle.
    const count = position ? 0 : 1
    if (count && waiting + (waitingBy.get(lease.client) ?? 0) >= WAITING_PER_MB * megabytes) throw busy()
    const waiter = { ...deferred(), lease, bytes, position }
    waiters.push(waiter)
    waiting += count
    tally(waitingBy, lease.client, count)
    runtime.keepAlive(waiter.promise.catch(ignore), waiter.reject)
    wake()
    await timed(runtime, 'queue:memory', waiter.promise).finally(() => {
      waiting -= count
      tally(waitingBy, lease.client, -count)
    })
  }

  function lease({ client = '', signal }: Requester): Lease {
    const own: LeaseState = { client, signal, age: opened++, held: 0, next: 0, isClosed: false }

    function tryTake(bytes: number, position = 0) {
      if (own.isClosed) return false
      if (!fits(own, bytes, position)) {
        if (outside || waiters.length || position !== own.next) return false
        moveOutside(own)
      }
      charge(own, bytes)
      return true
    }

    return {
      tryTake,
      take: (bytes, position = 0) => (tryTake(bytes, position) ? undefined : wait(own, bytes, position)),
      add(bytes) {
        if (!own.isClosed) charge(own, bytes)
        if (bytes < 0) wake()
      },
      advanceTo(position) {
        own.next = position
        wake()
      },
      isExhausted: () => total + (heldBy.get(client) ?? 0) > HEADROOM.small * limit,
      close() {
        own.isClosed = true
        charge(own, -own.held)
        if (outside === own) outside = undefined
        wake()
      },
    }
  }

  return {
    lease,
    add,
    heldBytes: () => total + (outside?.held ?? 0),
    waiting: () => new Set(waiters.map((one) => one.lease)).size,
  }
}
