import { type Runtime, Tally } from '../support/index.ts'
import { laneOf, Queue, type Requester } from './queue.ts'

/**
 * Work is counted in units of about 80 ns, since a Worker's clock stands still while it computes. These are a call, a
 * unit of a method's cost, a step of long work, a checked value, and a byte that is parsed or encoded, or only moved.
 */
export const WORK = { call: 100, cost: 300, step: 500, value: 10, byte: 1 / 8, movedByte: 1 / 64 }
/** Yielding to the event loop would take longer than a step of this size. */
export const SMALL_STEP_BYTES = 16 * 1024
/** The work of one turn of the event loop for a client that is alone, and about how long it takes. */
const SLICE = { work: 50_000, ms: 5 }

/** Shares the event loop. In each turn, a client can use half of what the others leave. */
export class Scheduler {
  readonly queue: Queue
  #spent = new Tally<string>()

  constructor(runtime: Runtime) {
    this.queue = new Queue(runtime, 'queue:cpu')
  }

  /** Counts work, with a promise to await when others should go first. */
  pace(requester: Requester, work: number): Promise<void> | undefined {
    const lane = laneOf(requester)
    if (!this.queue.sizeOf(lane) && this.#trySpend(lane, work)) return undefined
    const turn = this.queue.wait(lane, () => this.#trySpend(lane, work))
    this.#askForTurn()
    // Whoever has had a turn asks for the next, since on Workers the request that asked for this one may end.
    return turn.then(() => this.#askForTurn())
  }

  #trySpend(lane: string, work: number) {
    const hasRoom = this.#spent.weightOf(lane) <= 2 * SLICE.work
    if (hasRoom) this.#spent.add(lane, work)
    return hasRoom
  }

  #askForTurn() {
    this.queue.inNextTurn(() => {
      this.#spent = new Tally()
      this.queue.admit()
    }, SLICE.ms)
  }
}

const schedulers = new WeakMap<Runtime, Scheduler>()

/** A runtime has one event loop, and so one scheduler. */
export function schedulerOf(runtime: Runtime): Scheduler {
  const scheduler = schedulers.get(runtime) ?? new Scheduler(runtime)
  schedulers.set(runtime, scheduler)
  return scheduler
}
