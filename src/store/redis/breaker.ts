import { createSingleFlight } from '../../support/async.ts'
import { ignore, type Runtime } from '../../support/runtime.ts'
import { within } from '../../support/time.ts'

export interface Timeouts {
  timeoutMs: number
  /** How long a call waits to hear whether a Redis that was too slow has recovered. */
  recoveryMs: number
}

const REST_MS = 500

/** Gives work a deadline. Once one is missed, work is refused without waiting until a probe is answered in time. */
export function createDeadline({ timeoutMs, recoveryMs }: Timeouts, runtime: Runtime) {
  const singleFlight = createSingleFlight<void>(runtime)
  let open: { probe(): Promise<unknown>; triedAt: number } | undefined

  async function inTime<T>(work: Promise<T>): Promise<{ value: T } | undefined> {
    const done = work.then((value) => ({ value }))
    // If it was this process that was busy, the answer is already there to be read.
    return (await within(timeoutMs, done)) ?? Promise.race([done, runtime.nextTurn().then(ignore)])
  }

  async function tryToClose() {
    const state = open
    if (!state) return
    state.triedAt = Date.now()
    if (await inTime(state.probe()).catch(ignore)) open = undefined
    else state.triedAt = Date.now()
  }

  return async <T>(work: () => Promise<T>, probe: () => Promise<unknown>): Promise<T> => {
    if (open && Date.now() - open.triedAt >= REST_MS) await within(recoveryMs, singleFlight('', tryToClose))
    if (!open) {
      const answer = await inTime(work())
      if (answer) return answer.value
      open = { probe, triedAt: Date.now() }
    }
    throw new Error(`no answer within ${timeoutMs} ms`)
  }
}
