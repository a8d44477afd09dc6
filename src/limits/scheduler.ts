import { sleep } from '../support/async.ts'
import type { Runtime } from '../support/runtime.ts'

/** Work, in units of about 80 ns, that long runs may do in one turn of the event loop. */
const SLICE = 50_000

/** Code that is not compiled yet, or a busy machine, takes far longer. So a long turn leaves each run only a little. */
const LONG_TURN = { ms: 10, slice: SLICE / 16 }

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
export function createScheduler({ nextTurn, turnMs }: Pick<Runtime, 'nextTurn' | 'turnMs'>): Scheduler {
  let turn = 0
  let lastTicket = 0
  let spent = 0
  let checkAt = LONG_TURN.slice

  return {
    isSpentAfter(work) {
      spent += work
      if (spent <= checkAt) return false
      if (spent > SLICE || (turnMs?.() ?? 0) > LONG_TURN.ms) return true
      checkAt = Math.min(SLICE, spent + LONG_TURN.slice)
      return false
    },
    async wait() {
      const ticket = ++lastTicket
      while (turn < ticket) {
        const seen = turn
        await (ticket - turn > NEAR ? sleep(ticket - turn - NEAR) : nextTurn())
        if (turn === seen) turn++
      }
      spent = 0
      checkAt = LONG_TURN.slice
    },
    waiting: () => lastTicket - turn,
  }
}

/** Maps a list, yielding to the event loop as needed. `work` is the cost of one item. */
export async function mapInTurns<T, R>(
  scheduler: Scheduler,
  items: readonly T[],
  work: number,
  each: (item: T, at: number) => R,
): Promise<R[]> {
  const results: R[] = []
  for (const item of items) {
    if (scheduler.isSpentAfter(work)) await scheduler.wait()
    results.push(each(item, results.length))
  }
  return results
}
