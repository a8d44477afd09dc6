import { ignore } from '../support/runtime.ts'

/** `tip` follows the head and the pool, `client` has a client waiting, and `background` has nobody waiting. */
export type Priority = 'tip' | 'client' | 'background'

/** Whom a piece of work is for. */
export interface Requester {
  priority: Priority
  /** Clients share a node's quota by this name. */
  client?: string
  /** Ends a wait. */
  signal?: AbortSignal
}

/** The work for one call. A handler finds it in its context, and passes it to whatever may run long or grow large. */
export interface Task extends Requester {
  /**
   * To be awaited between the steps of long work, with the bytes that the step adds to what the call keeps. They are
   * charged until the call ends. It lets other requests go first, and waits while memory is short. It throws a
   * BudgetError if nobody waits for the answer any more, or if memory stays short: let that error pass.
   *
   * Never call it in work that other calls share, such as the making of a cached value, since they would wait too.
   *
   * @example
   * for (const heights of chunks(range, 32)) {
   *   const logs = await read(heights)
   *   await task.checkpoint(logs.length * LOG_BYTES)
   *   found.push(...logs)
   * }
   */
  checkpoint(bytes?: number): Promise<void> | undefined
  /** Waits until the call holds at least so many bytes, before a step that needs much. Later charges draw on them. */
  reserve(bytes: number): Promise<void> | undefined
  /**
   * A checkpoint's charge, for code that cannot wait. If memory is short it throws a BudgetError, and the call is begun
   * again when there is room. So it is not for methods with side effects.
   */
  charge(bytes: number): void
}

/** Yielding to the event loop would take longer than a step of this size. */
export const SMALL_STEP_BYTES = 16 * 1024

/** Charges the bytes, and yields to other requests only if the step is large. */
export const checkpointIfLarge = (task: Task, bytes: number): Promise<void> | undefined =>
  bytes > SMALL_STEP_BYTES ? task.checkpoint(bytes) : void task.charge(bytes)

/** For work that no call waits for, and that bounds itself. */
export const BACKGROUND: Task = { priority: 'background', checkpoint: ignore, reserve: ignore, charge: ignore }
