import { deferred, type Runtime, timed } from '../support/index.ts'
import { FairQueue, laneOf, type Requester } from './queue.ts'

/**
 * Work is counted in units of about 80 ns, since a Worker's clock stands still while it computes. These are a call, a
 * unit of a method's cost, a step of long work, a checked value, and a byte that is parsed or encoded, or only moved.
 */
export const WORK = { call: 100, cost: 300, step: 500, value: 10, byte: 1 / 8, movedByte: 1 / 64 }
/** The work of one turn of the event loop, and about how long it takes. */
const SLICE = { work: 50_000, ms: 5 }
/** Once a turn's slice is spent, so many lanes may each still do so much, so that light clients never queue. */
const ALLOWANCE = { lanes: 50, work: 4000 }

/** Shares the event loop between clients. */
export interface Scheduler {
  /** Counts work, with a promise to await when others should go first. */
  pace(requester: Requester, work: number): Promise<void> | undefined
  /** How many steps are queued: for one requester, or in all. */
  waiting(requester?: Requester): number
}

function createScheduler(runtime: Runtime): Scheduler {
  const queue = new FairQueue<{ work: number; resolve(isLast: boolean): void }>()
  const allowances = new Map<string, number>()
  let [spent, isTipsTurn] = [0, false]
  const hasRoom = () => spent <= SLICE.work

  /** The tip has every other turn. */
  function takeTurn() {
    allowances.clear()
    spent = 0
    isTipsTurn = !isTipsTurn
    for (const { work, resolve } of queue.take(hasRoom, isTipsTurn)) {
      spent += work
      resolve(!hasRoom() && queue.size > 0)
    }
  }

  const askForTurn = () => runtime.keepAlive(runtime.nextTurn(SLICE.ms).then(takeTurn))

  async function wait(lane: string, work: number) {
    const { promise: isLast, resolve } = deferred<boolean>()
    if (!queue.size) askForTurn()
    queue.push(lane, { work, resolve })
    // A turn's last step asks for the next, since on Workers the request that asked for this one may end.
    if (await timed(runtime, 'queue:cpu', isLast)) askForTurn()
  }

  return {
    pace(requester, work) {
      const lane = laneOf(requester)
      if (queue.size && queue.sizeOf(lane)) return wait(lane, work)
      if (!hasRoom()) {
        const used = (allowances.get(lane) ?? 0) + work
        if (used > ALLOWANCE.work || allowances.size >= ALLOWANCE.lanes) return wait(lane, work)
        allowances.set(lane, used)
      }
      spent += work
      return undefined
    },
    waiting: (requester) => (requester ? queue.sizeOf(laneOf(requester)) : queue.size),
  }
}

const schedulers = new WeakMap<Runtime, Scheduler>()

/** A runtime has one event loop, and so one scheduler. */
export function schedulerOf(runtime: Runtime): Scheduler {
  const scheduler = schedulers.get(runtime) ?? createScheduler(runtime)
  schedulers.set(runtime, scheduler)
  return scheduler
}
