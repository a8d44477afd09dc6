import { ignore, LimitError, type Signal } from '../support/index.ts'
import type { Lease, MemoryPool } from './memory.ts'
import { type Requester, throwIfGone } from './queue.ts'
import { type Scheduler, WORK } from './scheduler.ts'

/** The work for one call. A handler finds it in its context, and passes it to whatever may wait, run long or grow. */
export interface Task extends Requester {
  /**
   * To be awaited between the steps of long work, with the bytes that the step adds to what the call keeps. It lets
   * others go first, and waits while memory is short. It throws a LimitError if nobody wants the answer any more, or
   * if too many are waiting: let that error pass. Never call it in work that other calls share.
   */
  checkpoint(bytes?: number): Promise<void> | undefined
  /** Waits until the call holds at least so many bytes, before a step that needs much. Later charges draw on them. */
  reserve(bytes: number): Promise<void> | undefined
  /** For code that cannot wait. If memory is short it throws, and the call begins again, so it must have no side effects. */
  charge(bytes: number): void
}

/** For work that no call waits for, and that bounds itself. */
export const BACKGROUND: Task = { priority: 'background', checkpoint: ignore, reserve: ignore, charge: ignore }

/** Work that has run out of room once is likely to grow much further. */
const RETRY = { growth: 4, minBytes: 1024 * 1024 }

/** Ends a run that has no room for what it has made. It is begun again once `bytes` are reserved. */
export class NoRoomError extends LimitError {
  override name = 'NoRoomError'
  readonly bytes: number

  constructor(bytes: number) {
    super('no room')
    this.bytes = bytes
  }
}

type Resources = { scheduler: Scheduler; memory: MemoryPool }

/** The task of a request, from its body's first byte to its answer's last. Each call of a batch has one, on the same lease. */
export class RequestTask implements Task {
  readonly priority = 'client'
  readonly client: string
  readonly signal: Signal | undefined
  readonly lease: Lease
  readonly position: number
  /** What the task has been charged, and what it holds, which is no less. */
  used = 0
  held = 0
  /** Called when the task finds no room. */
  onBlocked: (() => void) | undefined
  readonly #shared: Resources

  constructor(shared: Resources, lease: Lease, signal?: Signal, position = 0) {
    this.#shared = shared
    this.lease = lease
    this.client = lease.client
    this.signal = signal
    this.position = position
  }

  /** Counts work in the scheduler's units, with a promise to await when others should go first. */
  pace(work: number): Promise<void> | undefined {
    return this.#shared.scheduler.pace(this, work)
  }

  tryReserve(bytes: number): boolean {
    const hasRoom = this.#shared.memory.tryHold(this, bytes)
    if (!hasRoom) this.onBlocked?.()
    return hasRoom
  }

  reserve(bytes: number): Promise<void> | undefined {
    // Room may come for thousands at once, so each then takes its turn.
    return this.tryReserve(bytes) ? undefined : this.#shared.memory.waitFor(this, bytes).then(() => this.checkpoint())
  }

  charge(bytes: number): void {
    if (!this.tryReserve(this.used + bytes))
      throw new NoRoomError(Math.max(RETRY.minBytes, RETRY.growth * this.used + bytes))
    this.used += bytes
  }

  checkpoint(bytes = 0): Promise<void> | undefined {
    throwIfGone(this)
    this.used += bytes
    const pace = () => this.pace(WORK.step + bytes * WORK.byte)?.then(() => throwIfGone(this))
    const room = bytes ? this.reserve(this.used) : undefined
    return room ? room.then(pace) : pace()
  }

  /** Ends a step. What it held is given back, and `bytes` are added to what the request keeps until it closes. */
  settle(bytes: number): void {
    this.#shared.memory.charge(this.lease, bytes - this.held)
    this.used = this.held = 0
  }

  /** Gives back all that the request holds, once its answer is written. */
  close(): void {
    this.#shared.memory.close(this.lease)
  }
}
