interface Situation {
  now: number
  /** What subscribers are waiting for. */
  needs: 'nothing' | 'head' | 'pool'
  /** When the epoch after the head begins, if that is known. */
  nextEpochAt: number | undefined
  /** The pause before the index's next step, while it is being filled. */
  stepMs: number | undefined
  pollMs: number
}

const POOL_MS = 1000
/** A clock that is far off must not silence subscriptions. */
const MAX_SLEEP_MS = 30_000

/**
 * When the Follower must next wake, or undefined if it need not. No head can come before its epoch begins, so it
 * sleeps until then, which on mainnet is long enough to hibernate.
 */
export function nextAlarm({ now, needs, nextEpochAt = now, stepMs, pollMs }: Situation): number | undefined {
  const headMs = Math.max(pollMs, Math.min(nextEpochAt - now, MAX_SLEEP_MS))
  const waits = [stepMs, needs === 'nothing' ? undefined : headMs, needs === 'pool' ? POOL_MS : undefined]
  const soonest = Math.min(...waits.map((wait) => wait ?? Number.POSITIVE_INFINITY))
  return Number.isFinite(soonest) ? now + soonest : undefined
}
