import { clientGone, type Scheduler, type Task } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import { BudgetExceeded } from './fallback.ts'

/** A run asks for a turn after so much work. */
const STEP = 4000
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
  /** Counts memory that is taken or, if negative, given back. Its peak is charged to the task. */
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

export function createBudget(settings: BudgetSettings, scheduler: Scheduler, task: Task, peak = { bytes: 0 }): Budget {
  const { callGas, callReads, callTimeoutMs, cacheMb } = settings
  // The cache's bound is what tells a server from a Worker.
  const memory = Math.max(LEAST_MEMORY_MB, cacheMb / 2) * MB
  let checkedAt = Date.now()
  let [elapsed, worked, unpaced, reads, held] = [0, 0, 0, 0, 0]

  function checkTime() {
    const now = Date.now()
    elapsed += Math.min(now - checkedAt, LONGEST_WAIT_MS)
    checkedAt = now
    if (elapsed > callTimeoutMs) throw new BudgetExceeded(`takes over ${callTimeoutMs} ms`)
  }

  function pace() {
    if (task.signal?.aborted) throw clientGone()
    const turn = scheduler.pace(task, unpaced)
    unpaced = 0
    return turn
  }

  return {
    gas: BigInt(callGas),
    work(units) {
      worked += units
      unpaced += units
      if (worked > callGas) throw new BudgetExceeded(`computes more than ${callGas} EVM gas allows`)
    },
    read() {
      if (++reads > callReads) throw new BudgetExceeded(`reads over ${callReads} accounts and slots`)
      checkTime()
    },
    reads: () => reads,
    fork: () => createBudget(settings, scheduler, task, peak),
    hold(bytes) {
      held += bytes
      if (held <= peak.bytes) return
      if (held > memory) throw new BudgetExceeded('needs more memory than the gateway can spare')
      task.charge(held - peak.bytes)
      peak.bytes = held
    },
    pause() {
      if (unpaced <= STEP) return undefined
      checkTime()
      return pace()
    },
    pauseAfter(units) {
      unpaced += units
      return unpaced > STEP ? pace() : undefined
    },
    renew() {
      checkedAt = Date.now()
      elapsed = worked = reads = held = 0
    },
  }
}
