import { BudgetError, dropStack } from '../support/index.ts'
import { type Account, SMALL_BYTES } from './memory.ts'
import type { Task } from './task.ts'

/**
 * In the scheduler's units: a request, a call of a batch, a unit of a method's cost, a step of long work, a value
 * that is checked, and a byte of JSON that is parsed or encoded, or only received or sent.
 */
export const WORK = { request: 300, call: 100, cost: 300, step: 500, value: 10, byte: 1 / 8, movedByte: 1 / 64 }
/** Work that has run out of room once is likely to grow much further. */
const GROWTH = 4
const MIN_RETRY_BYTES = 1024 * 1024
/** By how much an answer may exceed what was reserved for it. */
const SLACK = 1.25

/** Ends a run that has no room for what it has made. It is begun again once `bytes` are reserved. */
export class NoRoomError extends BudgetError {
  override name = 'NoRoomError'
  readonly bytes: number

  constructor(bytes: number) {
    super('no room')
    this.bytes = bytes
    dropStack(this)
  }
}

/** A task as the dispatcher sees it. */
export interface CallTask extends Task {
  /** Makes room for the JSON of a result, as `charge` or `checkpoint` does. */
  makeRoom(bytes: number): Promise<void> | undefined
  /** Makes sure that an answer is charged for, as `charge` does. It may be the cache's, or another call's. */
  keep(bytes: number): void
  /** Throws if the call's answer is no longer wanted. */
  check(): void
  /** Lets others go first, before some bytes are handled. */
  pace(bytes: number): Promise<void> | undefined
  /** Drops all charges but that for the answer, which stays with the account. Gives what was held. */
  settle(bytes: number): number
  /** Called when the task finds no room. */
  onBlocked?: (() => void) | undefined
}

export function createTask(account: Account, position: number, check: () => void): CallTask {
  let [used, held] = [0, 0]

  function tryReserve(bytes: number): boolean {
    if (bytes > held && !account.tryTake(bytes - held, position)) {
      task.onBlocked?.()
      return false
    }
    held = Math.max(held, bytes)
    return true
  }

  async function wait(bytes: number) {
    await account.take(bytes, position)
    held += bytes
    // Room may have come for thousands at once.
    await pace(0)
  }

  const reserve = (bytes: number) => (tryReserve(bytes) ? undefined : wait(bytes - held))

  function pace(bytes: number) {
    check()
    return account.pace(WORK.step + bytes * WORK.byte)?.then(check)
  }

  function charge(bytes: number) {
    if (!tryReserve(used + bytes)) throw new NoRoomError(Math.max(MIN_RETRY_BYTES, GROWTH * used + bytes))
    used += bytes
  }

  const task: CallTask = {
    priority: 'client',
    client: account.client,
    check,
    reserve,
    pace,
    charge,
    checkpoint(bytes = 0) {
      check()
      used += bytes
      return reserve(used)?.then(() => pace(bytes)) ?? pace(bytes)
    },
    // A result may wait only if it has been charged for. Otherwise any number of them could be waiting.
    makeRoom: (bytes) => (bytes <= 2 * used + SMALL_BYTES ? reserve(used + bytes) : void charge(bytes)),
    keep(bytes) {
      if (bytes > SLACK * held && !tryReserve(bytes)) throw new NoRoomError(bytes)
    },
    settle(bytes) {
      const before = held
      account.add(bytes - held)
      used = held = 0
      return before
    },
    onBlocked: undefined,
  }
  return task
}
