import { setImmediate as yieldToIo } from 'node:timers/promises'
import { onTestFinished, vi } from 'vitest'

const DEADLINE_MS = 3_600_000

/** Runs `work` on a clock that jumps from timer to timer. It waits while `isWaitingOutside`, as for a store that is real. */
export async function onFastClock<T>(work: () => Promise<T>, isWaitingOutside = () => false): Promise<T> {
  vi.useFakeTimers({
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'],
    now: 0,
  })
  onTestFinished(() => void vi.useRealTimers())
  let isWorking = true
  const outcome = work()
  const stop = () => {
    isWorking = false
  }
  outcome.then(stop, stop)
  while (isWorking) {
    await yieldToIo()
    if (isWaitingOutside()) continue
    const before = Date.now()
    vi.advanceTimersToNextTimer()
    // As on a real clock, a wait of under a millisecond takes one.
    if (Date.now() === before) vi.advanceTimersByTime(1)
    if (Date.now() > DEADLINE_MS) throw new Error('the simulation never came to rest')
  }
  return outcome
}
