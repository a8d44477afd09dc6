import { sleep } from './async.ts'
import type { Runtime } from './runtime.ts'

/** Work, in units of about 80 ns, that long runs may do in one turn of the event loop. */
const SLICE = 50_000

/** A run with more before it sleeps a millisecond for each. On Workers a thousand timers in every turn take long. */
const NEAR = 64

export interface Scheduler {
  /** Counts work, and tells whether this turn's share is used up. */
  isSpentAfter(work: number): boolean
  /** Waits behind the other long runs. */
  wait(): Promise<void>
  waiting(): number
}

/**
 * Lets one long run go on in each turn of the event loop, so that their number does not delay other requests.
 * Waiters share counters and no promise: on Workers a cancelled request never settles its own.
 */
export function createScheduler({ nextTurn }: Pick<Runtime, 'nextTurn'>): Scheduler {
  let turn = 0
  let lastTicket = 0
  let spent = 0

  return {
    isSpentAfter(work) {
      spent += work
      return spent > SLICE
    },
    async wait() {
      const ticket = ++lastTicket
      while (turn < ticket) {
        const seen = turn
        await (ticket - turn > NEAR ? sleep(ticket - turn - NEAR) : nextTurn())
        if (turn === seen) turn++
      }
      spent = 0
    },
    waiting: () => lastTicket - turn,
  }
}
