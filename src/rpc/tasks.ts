import { BudgetError, createScheduler, type Runtime, type Task } from '../support/index.ts'

/** In the scheduler's units: what a step is taken to cost, and each of its bytes. */
const WORK = { step: 2000, byte: 1 / 8 }

export function createTasks(runtime: Runtime): (isGone: (() => boolean) | undefined) => Task {
  const scheduler = createScheduler(runtime)
  return (isGone) => ({
    checkpoint(bytes = 0) {
      if (isGone?.()) throw new BudgetError('the client has gone')
      return scheduler.isSpentAfter(WORK.step + bytes * WORK.byte) ? scheduler.wait() : undefined
    },
  })
}
