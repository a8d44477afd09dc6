// The program of a thread that runs the FVM. It sleeps while the main thread answers a read.

import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads'
import { compileActor, createExecutor } from '../fvm/executor.ts'
import type { FvmJob, JobLimits, JobResult, ReadKind, ReadSync } from '../fvm/job.ts'

export interface ThreadData {
  /** Answers to reads come here. */
  answers: MessagePort
  /** Set to 1 once one has been posted. */
  signal: Int32Array
}

/** `failed` ends the job, whose error the main thread keeps. */
export type ReadReply = { kind: 'read'; value: unknown } | { kind: 'failed' }

export type FromThread =
  | { kind: 'read'; what: ReadKind; argument: unknown }
  | { kind: 'result'; result: JobResult }
  | { kind: 'failed'; error: unknown }

/** Enough for an endless loop to use up a block's gas, and for most whole tipsets. */
const LIMITS: JobLimits = { computeGas: 20_000_000_000, memoryBytes: 64 << 20, callDepth: 1024 }
const CACHE_BYTES = 8 << 20

const { answers, signal } = workerData as ThreadData
const post = (message: FromThread) => parentPort?.postMessage(message)
const execute = createExecutor({ limits: LIMITS, cacheBytes: CACHE_BYTES, loadModule: compileActor })

const read = ((what, argument) => {
  Atomics.store(signal, 0, 0)
  post({ kind: 'read', what, argument })
  Atomics.wait(signal, 0, 0)
  const answer = receiveMessageOnPort(answers)?.message as ReadReply
  if (answer.kind === 'failed') throw new Error('a read failed')
  return answer.value
}) as ReadSync

parentPort?.on('message', (job: FvmJob) => {
  try {
    post({ kind: 'result', result: execute(job, read) })
  } catch (error) {
    post({ kind: 'failed', error })
  }
})
