import type { Settings } from '../settings/index.ts'
import { BudgetError, deferred, type Runtime, withJitter } from '../support/index.ts'
import { createFairQueue } from './fair-queue.ts'

/** The bytes that one request holds, from its body's first until its answer's last is written. */
export interface Account {
  client: string
  /** Charges bytes to the call at a position of the request, if there is room now. */
  tryTake(bytes: number, position?: number): boolean
  /** The same, with a promise to await if there is none. It rejects with a BudgetError. */
  take(bytes: number, position?: number): Promise<void> | undefined
  /** Charges what is in memory already and cannot be dropped, or gives bytes back if negative. */
  add(bytes: number): void
  /** Tells which call's answer is to be written next. */
  advanceTo(position: number): void
  /** Whether the client holds so much that even its small requests have to wait. */
  isOverdrawn(): boolean
  /** Counts work in the scheduler's units, with a promise to await when other clients should go first. */
  pace(work: number): Promise<void> | undefined
  /** The same for a short step, which queues apart, so that it does not wait behind its client's long work. */
  paceShort(work: number): Promise<void> | undefined
  close(): void
}

interface Client {
  accounts: number
  held: number
  waiting: number
  /** When a wait of one of its requests last ended well. */
  admittedAt: number
}

interface Waiter {
  bytes: number
  position: number
  resolve(): void
  reject(error: Error): void
}

interface Holder {
  age: number
  client: Client
  held: number
  next: number
  /** In the order of their positions. */
  waiters: Waiter[]
  stuckSince: number
  timer?: ReturnType<typeof setInterval> | undefined
}

const MB = 1024 * 1024
/** A request that holds no more than this is small. */
export const SMALL_BYTES = 64 * 1024
/** What a client's small requests may hold, however little the others leave. */
const ASSURED_BYTES = 4 * SMALL_BYTES
/** An ordinary block, its receipts or its logs take no more. */
const MEDIUM_BYTES = 1024 * 1024
/** By what factor the limit may be passed. It keeps room that larger requests cannot take. */
const HEADROOM = { small: 1.5, medium: 1.25 }
/** A waiting request takes some memory too, and a timer, of which a Durable Object has 10,000. */
const WAITING_PER_MB = 160
/** A wait lasts longer than a reader may stall, so that it ends well when that reader is dropped. */
const WAIT_FACTOR = 1.5
const CHECK_MS = 1000

export const clientGone = (): BudgetError => new BudgetError('the client has gone')

const busy = () =>
  new BudgetError('the gateway is short of memory for large requests (request-memory-mb); try again, or ask for less')

function insert<T>(list: T[], item: T, rankOf: (item: T) => number) {
  list.splice(list.findLastIndex((other) => rankOf(other) <= rankOf(item)) + 1, 0, item)
}

export type MemoryBudget = ReturnType<typeof createMemoryBudget>

/**
 * One budget of bytes for all requests. A client may hold as much as it leaves free: half when it is alone, and a
 * newcomer always finds room. Requests that hold some bytes and wait for more could block each other for ever, so
 * one at a time has an overdraft, and goes on outside the budget. That is also how an answer may be larger than it.
 */
export function createMemoryBudget(settings: Pick<Settings, 'requestMemoryMb' | 'writeTimeoutMs'>, runtime: Runtime) {
  const limit = settings.requestMemoryMb * MB
  const maxWaiting = settings.requestMemoryMb * WAITING_PER_MB
  const pace = createFairQueue(runtime)
  const clients = new Map<string, Client>()
  /** Oldest first. */
  let waiting: Holder[] = []
  let overdraft: Holder | undefined
  let lastOverdrawn: Client | undefined
  let [total, opened, isWaking] = [0, 0, false]

  function charge(holder: Holder, bytes: number) {
    holder.held += bytes
    if (holder === overdraft) return
    holder.client.held += bytes
    total += bytes
  }

  function fits(holder: Holder, bytes: number, position: number): boolean {
    const held = holder.held + bytes
    if (holder === overdraft) return position === holder.next || held <= limit / 2
    if (held <= SMALL_BYTES && holder.client.held + bytes <= ASSURED_BYTES) return true
    const headroom = held <= SMALL_BYTES ? HEADROOM.small : held <= MEDIUM_BYTES ? HEADROOM.medium : 1
    return total + holder.client.held + 2 * bytes <= headroom * limit
  }

  function grantOverdraft(holder: Holder) {
    const { held } = holder
    charge(holder, -held)
    overdraft = holder
    lastOverdrawn = holder.client
    charge(holder, held)
  }

  function stopWaiting(holder: Holder, error?: Error) {
    if (error) for (const { reject } of holder.waiters.splice(0)) reject(error)
    if (holder.timer === undefined) return
    clearInterval(holder.timer)
    holder.timer = undefined
    holder.client.waiting--
  }

  function admit(holder: Holder) {
    for (
      let [waiter] = holder.waiters;
      waiter && fits(holder, waiter.bytes, waiter.position);
      [waiter] = holder.waiters
    ) {
      holder.waiters.shift()
      holder.client.admittedAt = Date.now()
      charge(holder, waiter.bytes)
      waiter.resolve()
    }
    if (!holder.waiters.length) stopWaiting(holder)
  }

  function admitAll() {
    isWaking = false
    for (const holder of waiting) admit(holder)
    const stuck = overdraft ? [] : waiting.filter(({ waiters, next }) => waiters[0]?.position === next)
    const chosen = stuck.find(({ client }) => client !== lastOverdrawn) ?? stuck[0]
    if (chosen) {
      grantOverdraft(chosen)
      admit(chosen)
      wake()
    }
    waiting = waiting.filter(({ waiters }) => waiters.length)
  }

  /** At most once in a turn, however many requests end in it. */
  function wake() {
    if (isWaking || !waiting.length) return
    isWaking = true
    runtime.keepAlive(runtime.nextTurn().then(admitAll))
  }

  function open({ client: name, isGone }: { client: string; isGone?(): boolean }): Account {
    const client = clients.get(name) ?? { accounts: 0, held: 0, waiting: 0, admittedAt: 0 }
    if (!client.accounts++) clients.set(name, client)
    const holder: Holder = { age: opened++, client, held: 0, next: 0, waiters: [], stuckSince: 0 }
    let [isOpen, hasGivenUp] = [true, false]

    function tryTake(bytes: number, position = 0) {
      if (!isOpen) return false
      if (!fits(holder, bytes, position)) {
        if (overdraft || waiting.length || position !== holder.next) return false
        grantOverdraft(holder)
      }
      charge(holder, bytes)
      return true
    }

    /** A request waits for as long as its own earlier calls run, or its client's queue moves. */
    function checkWait() {
      if (holder.waiters[0]?.position !== holder.next) holder.stuckSince = Date.now()
      hasGivenUp = Date.now() - Math.max(holder.stuckSince, client.admittedAt) > WAIT_FACTOR * settings.writeTimeoutMs
      if (hasGivenUp || isGone?.()) stopWaiting(holder, hasGivenUp ? busy() : clientGone())
    }

    function wait(bytes: number, position: number): Promise<void> {
      if (!isOpen || isGone?.()) return Promise.reject(clientGone())
      if (holder.timer === undefined) {
        if (hasGivenUp || waiting.length + client.waiting >= maxWaiting) return Promise.reject(busy())
        if (!waiting.includes(holder)) insert(waiting, holder, ({ age }) => age)
        client.waiting++
        holder.stuckSince = Date.now()
        // On Workers, the request that ends this wait cannot clear this one's timer.
        const timer = setInterval(
          () => (holder.timer === timer ? checkWait() : clearInterval(timer)),
          withJitter(CHECK_MS),
        )
        holder.timer = timer
      }
      wake()
      const { promise, resolve, reject } = deferred()
      insert(holder.waiters, { bytes, position, resolve, reject }, (waiter) => waiter.position)
      return promise
    }

    return {
      client: name,
      tryTake,
      take: (bytes, position = 0) => (tryTake(bytes, position) ? undefined : wait(bytes, position)),
      add(bytes) {
        if (isOpen) charge(holder, bytes)
        if (bytes < 0) wake()
      },
      advanceTo(position) {
        holder.next = position
        if (holder.waiters.length) wake()
      },
      isOverdrawn: () => total + client.held > HEADROOM.small * limit,
      pace: (work) => pace(name, work),
      paceShort: (work) => pace(`${name} short`, work),
      close() {
        if (!isOpen) return
        isOpen = false
        if (holder.waiters.length) stopWaiting(holder, clientGone())
        charge(holder, -holder.held)
        if (overdraft === holder) overdraft = undefined
        if (!--client.accounts) clients.delete(name)
        wake()
      },
    }
  }

  return { open, heldBytes: () => total + (overdraft?.held ?? 0), waiting: () => waiting.length }
}
