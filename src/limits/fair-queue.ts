import { deferred, type Runtime } from '../support/index.ts'
import { createScheduler } from './scheduler.ts'

interface Step {
  work: number
  /** The last step of a turn asks for the next, since on Workers the request that asked for this one may end. */
  resolve(isLast: boolean): void
}

/** Counts a client's work in the scheduler's units, with a promise to await when others should go first. */
export type Pace = (client: string, work: number) => Promise<void> | undefined

/** In each turn of the event loop, up to `clients` clients may each do `work` without queueing. */
const ALLOWANCE = { work: 4000, clients: 50 }

/** A client's waiting steps queue for one place in the scheduler, so that each client gets as many turns. */
export function createFairQueue(runtime: Runtime): Pace {
  const scheduler = createScheduler(runtime)
  const queues = new Map<string, Step[]>()
  const allowanceUsed = new Map<string, number>()

  async function takeTurn(client: string, queue: Step[]) {
    await scheduler.wait()
    allowanceUsed.clear()
    const last = queue.findIndex(({ work }) => scheduler.isSpentAfter(work))
    const steps = queue.splice(0, last < 0 ? queue.length : last + 1)
    if (!queue.length) queues.delete(client)
    for (const step of steps) step.resolve(queue.length > 0 && step === steps.at(-1))
  }

  async function wait(client: string, work: number) {
    const queue = queues.get(client) ?? []
    const { promise: turn, resolve } = deferred<boolean>()
    queue.push({ work, resolve })
    if (!queues.has(client)) runtime.keepAlive(takeTurn(client, queue))
    queues.set(client, queue)
    if (await turn) runtime.keepAlive(takeTurn(client, queue))
  }

  function takeAllowance(client: string, work: number): boolean {
    const used = (allowanceUsed.get(client) ?? 0) + work
    if (used > ALLOWANCE.work || allowanceUsed.size >= ALLOWANCE.clients) return false
    allowanceUsed.set(client, used)
    return true
  }

  return (client, work) => {
    const isQueued = queues.size > 0 && queues.has(client)
    if (isQueued || (scheduler.isSpentAfter(0) && !takeAllowance(client, work))) return wait(client, work)
    scheduler.isSpentAfter(work)
    return undefined
  }
}
