/** The head's epoch, in milliseconds. */
export interface EpochTiming {
  beganAt: number
  length: number
}

interface Situation {
  now: number
  /** What subscribers are waiting for. */
  needs: 'nothing' | 'head' | 'pool'
  epoch: EpochTiming | undefined
  /** The pause before the index's next step, while it is being filled. */
  stepMs: number | undefined
  pollMs: number
}

const POOL_MS = 1000

/**
 * When the Follower must next wake, or undefined if it need not. No head can come before its epoch begins, so it
 * sleeps until then, which on mainnet is long enough to hibernate. A chain that runs ahead of the clock is polled.
 */
export function nextAlarm({ now, needs, epoch, stepMs, pollMs }: Situation): number | undefined {
  const leftOfEpoch = epoch && epoch.beganAt <= now ? epoch.beganAt + epoch.length - now : 0
  const waits = [
    ...(stepMs === undefined ? [] : [stepMs]),
    ...(needs === 'nothing' ? [] : [Math.max(pollMs, leftOfEpoch)]),
    ...(needs === 'pool' ? [POOL_MS] : []),
  ]
  return waits.length ? now + Math.min(...waits) : undefined
}
