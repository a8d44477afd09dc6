import type { Scheduler } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import { BudgetExceeded, ShortOfMemory } from './fallback.ts'

/** A run with no more work than this never waits for a turn. */
const SHORT_RUN = 4000
/** No wait counts for more, since a node that stalls once does not make a call heavy. */
const LONGEST_WAIT_MS = 500
const MB = 1 << 20
const LEAST_MEMORY_MB = 24

/** What one request may spend in the gateway's EVM. Each method throws BudgetExceeded past its limit. */
export interface Budget {
  /** The EVM gas that a message starts with. */
  gas: bigint
  /** Counts computing, in units of about one EVM gas. The clock is no use: on Workers it moves only with I/O. */
  work(units: number): void
  /** Counts a read of the chain. */
  read(): void
  reads(): number
  /** Counts memory that is taken or, if negative, given back. */
  hold(bytes: number): void
  /** A promise to await when other requests should go first. */
  pause(): Promise<void> | undefined
  /** The same after work on a request's overrides or its result, which takes turns but has no limit. */
  pauseAfter(units: number): Promise<void> | undefined
  /** Starts afresh, for the next message of a tipset that is run again. */
  renew(): void
  /** An unused budget with the same limits. */
  fork(): Budget
}

type BudgetSettings = Pick<Settings, 'callGas' | 'callReads' | 'callTimeoutMs' | 'cacheMb'>

export function createBudget(settings: BudgetSettings, scheduler: Scheduler): Budget {
  const { callGas, callReads, callTimeoutMs, cacheMb } = settings
  // For all the runs that are taking turns. The cache's bound is what tells a server from a Worker.
  const memory = Math.max(LEAST_MEMORY_MB, cacheMb / 2) * MB
  let checkedAt = Date.now()
  let elapsed = 0
  let worked = 0
  let unmetered = 0
  let reads = 0
  let held = 0

  /** Others may have used up the turn while this run waited for state. */
  const mustWait = () => worked > SHORT_RUN && scheduler.isSpentAfter(0)

  function checkTime() {
    const now = Date.now()
    elapsed += Math.min(now - checkedAt, LONGEST_WAIT_MS)
    checkedAt = now
    if (elapsed > callTimeoutMs) throw new BudgetExceeded(`takes over ${callTimeoutMs} ms`)
  }

  function checkMemory(sharers: number) {
    if (held * sharers <= memory) return
    throw new (held > memory ? BudgetExceeded : ShortOfMemory)('needs more memory than the gateway can spare')
  }

  return {
    gas: BigInt(callGas),
    work(units) {
      worked += units
      if (worked > callGas) throw new BudgetExceeded(`computes more than ${callGas} EVM gas allows`)
      if (worked > SHORT_RUN) scheduler.isSpentAfter(units)
    },
    read() {
      if (++reads > callReads) throw new BudgetExceeded(`reads over ${callReads} accounts and slots`)
      checkTime()
    },
    reads: () => reads,
    fork: () => createBudget(settings, scheduler),
    hold(bytes) {
      held += bytes
      // A run that is about to wait would be refused then, but only after it had taken the memory.
      if (bytes > 0) checkMemory(mustWait() ? scheduler.waiting() + 1 : 1)
    },
    pause() {
      if (!mustWait()) return undefined
      checkTime()
      checkMemory(scheduler.waiting() + 1)
      return scheduler.wait()
    },
    pauseAfter(units) {
      unmetered += units
      return unmetered > SHORT_RUN && scheduler.isSpentAfter(units) ? scheduler.wait() : undefined
    },
    renew() {
      checkedAt = Date.now()
      elapsed = 0
      // Many short messages make a long run.
      worked = Math.min(worked, SHORT_RUN)
      reads = 0
      held = 0
    },
  }
}
