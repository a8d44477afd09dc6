import { type Requester, type Scheduler, throwIfGone } from '../limits/index.ts'
import type { Cached } from '../store/cache.ts'
import { createExecutor, type ExecutorOptions } from './executor.ts'
import type { FvmJob, FvmReads, JobLimits, JobResult, ReadKind, ReadSync } from './job.ts'

/** Answers a job's reads: at once if memory has the answer, and else with a promise. */
export type ReadSource = <Kind extends ReadKind>(kind: Kind, argument: FvmReads[Kind][0]) => Cached<FvmReads[Kind][1]>

/** Where jobs run. */
export interface Runner {
  /** Whether a long job holds no other request up. */
  hasThreads: boolean
  /** What the source throws is passed on. */
  run(job: FvmJob, source: ReadSource, requester: Requester): Promise<JobResult>
  close(): Promise<void>
}

/** A job cannot pause, and 128 MB is all that a Worker has. This much gas takes about a quarter of a second. */
const INLINE_LIMITS: JobLimits = { computeGas: 2_500_000_000, memoryBytes: 16 << 20, callDepth: 48 }
const INLINE_CACHE_BYTES = 4 << 20

/** A job waits behind other long work, and counts as about this much of it. */
const JOB_WORK = 20_000

/** Stops a job that has to wait for a read. */
class Miss {
  readonly loading: Promise<unknown>

  constructor(loading: Promise<unknown>) {
    this.loading = loading
  }
}

/** Runs jobs on the event loop itself. A job that has to wait for a read starts again once that has come. */
export function createInlineRunner(scheduler: Scheduler, loadModule: ExecutorOptions['loadModule']): Runner {
  const execute = createExecutor({ limits: INLINE_LIMITS, cacheBytes: INLINE_CACHE_BYTES, loadModule })

  async function run(job: FvmJob, source: ReadSource, requester: Requester): Promise<JobResult> {
    const loaded = new Map<string, unknown>()
    const read = ((kind, argument) => {
      const key = `${kind}:${argument}`
      const value = loaded.has(key) ? loaded.get(key) : source(kind, argument)
      if (value instanceof Promise) throw new Miss(value.then((answer) => loaded.set(key, answer)))
      return value
    }) as ReadSync

    for (;;) {
      await scheduler.pace(requester, JOB_WORK)
      throwIfGone(requester)
      try {
        return execute(job, read)
      } catch (error) {
        if (!(error instanceof Miss)) throw error
        await error.loading
      }
    }
  }

  return { hasThreads: false, run, close: async () => {} }
}
