import { createScheduler, type Runtime } from '../support/index.ts'

interface Step {
  work: number
  /** The last step of a turn asks for the next, since on Workers the request that asked for this one may end. */
  resolve(isLast: boolean): void
}

/** Counts a client's work in the scheduler's units, with a promise to await when others should go first. */
export type Pace = (client: string, work: number) => Promise<void> | undefined

/** A client's waiting steps queue for one place in the scheduler, so that each client gets as many turns. */
export function createPace(runtime: Runtime): Pace {
  const scheduler = createScheduler(runtime)
  const queues = new Map<string, Step[]>()

  async function takeTurn(client: string, queue: Step[]) {
    await scheduler.wait()
    const last = queue.findIndex(({ work }) => scheduler.isSpentAfter(work))
    const steps = queue.splice(0, last < 0 ? queue.length : last + 1)
    if (!queue.length) queues.delete(client)
    for (const step of steps) step.resolve(queue.length > 0 && step === steps.at(-1))
  }

  async function wait(client: string, work: number) {
    const queue = queues.get(client) ?? []
    const turn = new Promise<boolean>((resolve) => queue.push({ work, resolve }))
    if (!queues.has(client)) runtime.keepAlive(takeTurn(client, queue))
    queues.set(client, queue)
    if (await turn) runtime.keepAlive(takeTurn(client, queue))
  }

  return (client, work) => {
    if (queues.has(client) || scheduler.isSpentAfter(0)) return wait(client, work)
    scheduler.isSpentAfter(work)
    return undefined
  }
}
