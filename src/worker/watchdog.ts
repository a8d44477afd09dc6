import { currentInvocation } from './invocation.ts'

const BEAT_MS = 1000
const SILENCE_MS = 10_000

interface Pulse {
  beatAt: number
}

/**
 * The platform ends an invocation that passes its CPU limit without a word, and the work that it shared never
 * settles. So each invocation keeps a pulse, and when one falls silent, `onLoss` is to discard what was shared.
 * The pulse's timer also tells workerd that a request which waits for another's work has not hung.
 */
export function createWatchdog(onLoss: () => void) {
  const pulses = new Set<Pulse>()

  function takePulses() {
    if (![...pulses].some(({ beatAt }) => Date.now() - beatAt > SILENCE_MS)) return
    pulses.clear()
    onLoss()
  }

  /** What `work` gives, or undefined once there has been a loss that it may be waiting on. */
  return function watch<T>(work: () => Promise<T>): Promise<T | undefined> {
    takePulses()
    const pulse = { beatAt: Date.now() }
    pulses.add(pulse)
    return new Promise((resolve, reject) => {
      const timer = setInterval(() => {
        pulse.beatAt = Date.now()
        takePulses()
        if (!pulses.has(pulse)) resolve(undefined)
      }, BEAT_MS)
      currentInvocation().defer(() => {
        clearInterval(timer)
        pulses.delete(pulse)
      })
      work().then(resolve, reject)
    })
  }
}
