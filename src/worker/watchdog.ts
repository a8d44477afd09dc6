import { withJitter } from '../support/index.ts'
import { currentInvocation } from './invocation.ts'

const BEAT_MS = 2000
const SILENCE_MS = 10_000

interface Heartbeat {
  beatAt: number
}

/**
 * The platform ends an invocation that passes its CPU limit without a word, and the work that it shared never
 * settles. So each invocation keeps a heartbeat, and when one falls silent, `onLoss` is to discard what was shared.
 * The heartbeat's timer also tells workerd that a request which waits for another's work has not hung.
 */
export function createWatchdog(onLoss: () => void) {
  /** In the order of their last beats. */
  const heartbeats = new Set<Heartbeat>()

  function checkHeartbeats() {
    const [oldest] = heartbeats
    if (!oldest || Date.now() - oldest.beatAt <= SILENCE_MS) return
    heartbeats.clear()
    onLoss()
  }

  /** What `work` gives, or undefined once there has been a loss that it may be waiting on. */
  return function watch<T>(work: () => Promise<T>): Promise<T | undefined> {
    checkHeartbeats()
    const heartbeat = { beatAt: Date.now() }
    heartbeats.add(heartbeat)
    return new Promise((resolve, reject) => {
      const timer = setInterval(() => {
        heartbeat.beatAt = Date.now()
        if (heartbeats.delete(heartbeat)) heartbeats.add(heartbeat)
        checkHeartbeats()
        if (!heartbeats.has(heartbeat)) resolve(undefined)
      }, withJitter(BEAT_MS))
      currentInvocation().defer(() => {
        clearInterval(timer)
        heartbeats.delete(heartbeat)
      })
      work().then(resolve, reject)
    })
  }
}
