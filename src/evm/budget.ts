import { type Scheduler, type Task, throwIfGone } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import { BudgetExceeded } from './outcome.ts'

/** A run asks for a turn after so much work. */
const STEP = 4000
/** No wait counts for more, since a node that stalls once does not make a call heavy. */
const LONGEST_WAIT_MS = 500
const LEAST_MEMORY_MB = 24

type BudgetSource = {
  settings: Pick<Settings, 'callGas' | 'callReads' | 'callTimeoutMs' | 'cacheMb'>
  scheduler: Scheduler
}

/** What one request may spend in the gateway's EVM. Counting throws BudgetExceeded past a limit. */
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
  /** A promise to await when others should go first. `units` of work on overrides or a result count to no limit. */
  pause(units?: number): Promise<void> | undefined
  /** Starts afresh, for the next message of a tipset that is run again. */
  renew(): void
  /** An unused budget with the same limits. */
  fork(): Budget
}

export function createBudget(source: BudgetSource, task: Task, peak = { bytes: 0 }): Budget {
  const { callGas, callReads, callTimeoutMs, cacheMb } = source.settings
  // The cache's bound is what tells a server from a Worker.
  const memory = Math.max(LEAST_MEMORY_MB, cacheMb / 2) * 2 ** 20
  let checkedAt = Date.now()
  let [elapsed, worked, unpaced, reads, held] = [0, 0, 0, 0, 0]

  function checkTime() {
    const now = Date.now()
    elapsed += Math.min(now - checkedAt, LONGEST_WAIT_MS)
    checkedAt = now
    if (elapsed > callTimeoutMs) throw new BudgetExceeded(`takes over ${callTimeoutMs} ms`)
  }

  return {
    gas: BigInt(callGas),
    work(units) {
      worked += units
      unpaced += units
      if (worked > callGas) throw new BudgetExceeded(`computes more than ${callGas} EVM gas allows`)
      if (unpaced > STEP) checkTime()
    },
    read() {
      if (++reads > callReads) throw new BudgetExceeded(`reads over ${callReads} accounts and slots`)
      checkTime()
    },
    reads: () => reads,
    fork: () => createBudget(source, task, peak),
    hold(bytes) {
      held += bytes
      if (held <= peak.bytes) return
      if (held > memory) throw new BudgetExceeded('needs more memory than the gateway can spare')
      task.charge(held - peak.bytes)
      peak.bytes = held
    },
    pause(units = 0) {
      unpaced += units
      if (unpaced <= STEP) return undefined
      throwIfGone(task)
      const turn = source.scheduler.pace(task, unpaced)
      unpaced = 0
      return turn
    },
    renew() {
      checkedAt = Date.now()
      elapsed = worked = reads = held = 0
    },
  }
}
