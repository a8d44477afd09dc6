import { availableParallelism } from 'node:os'
import { MessageChannel, Worker } from 'node:worker_threads'
import type { FvmJob, JobResult } from '../fvm/job.ts'
import type { ReadSource, Runner } from '../fvm/runner.ts'
import { createLimiter } from '../limits/index.ts'
import { type Deferred, defaultRuntime, deferred, LimitError } from '../support/index.ts'
import type { FromThread, ReadReply, ThreadData } from './fvm-thread.ts'

/** From the source too, since Node cannot run a thread's TypeScript. */
const PROGRAM = new URL('../../dist/node/fvm-thread.js', import.meta.url)
const THREADS = Math.min(Math.max(availableParallelism(), 2), 4)
/** Calls nest 1,024 deep, and each has frames of Wasm and of JavaScript. */
const RESOURCE_LIMITS = { stackSizeMb: 64, maxOldGenerationSizeMb: 192, maxYoungGenerationSizeMb: 8 }
const MAX_WAITING = 2048

interface Thread {
  run(job: FvmJob, source: ReadSource): Promise<JobResult>
  isAlive(): boolean
  stop(): Promise<unknown>
}

function startThread(program: URL): Thread {
  const { port1: answers, port2 } = new MessageChannel()
  const signal = new Int32Array(new SharedArrayBuffer(4))
  const workerData: ThreadData = { answers: port2, signal }
  const worker = new Worker(program, {
    workerData,
    transferList: [port2],
    resourceLimits: RESOURCE_LIMITS,
    execArgv: [],
  })
  let running: { source: ReadSource; done: Deferred<JobResult>; readError?: unknown } | undefined
  let isAlive = true

  async function answer(job: NonNullable<typeof running>, { what, argument }: FromThread & { kind: 'read' }) {
    let reply: ReadReply
    try {
      reply = { kind: 'read', value: await job.source(what, argument as never) }
    } catch (error) {
      job.readError = error
      reply = { kind: 'failed' }
    }
    answers.postMessage(reply)
    Atomics.store(signal, 0, 1)
    Atomics.notify(signal, 0)
  }

  worker.on('message', (message: FromThread) => {
    if (!running) return
    if (message.kind === 'read') void answer(running, message)
    else if (message.kind === 'result') running.done.resolve(message.result)
    else running.done.reject(running.readError ?? message.error)
  })
  worker.on('error', (error: NodeJS.ErrnoException) => {
    isAlive = false
    running?.done.resolve({ kind: 'declined', reason: `lost its thread (${error.code ?? error.name})` })
  })
  worker.on('exit', () => {
    isAlive = false
    running?.done.reject(new LimitError('the gateway is stopping'))
  })

  return {
    run(job, source) {
      running = { source, done: deferred() }
      worker.ref()
      worker.postMessage(job)
      return running.done.promise.finally(() => {
        running = undefined
        worker.unref()
      })
    },
    isAlive: () => isAlive,
    stop: () => worker.terminate(),
  }
}

/** Clients take turns, and one thread is kept from any single client, so that long jobs delay only their sender. */
export function createThreadRunner(program = PROGRAM, size = THREADS): Runner {
  const threads = new Set<Thread>()
  const idle: Thread[] = []
  const overloaded = () => new LimitError('too many calls are waiting for the FVM; try again')
  const limiter = createLimiter(defaultRuntime, size - 1, {
    spare: 1,
    waiting: { count: MAX_WAITING, error: overloaded },
  })

  async function runInThread(job: FvmJob, source: ReadSource) {
    const thread = idle.pop() ?? startThread(program)
    threads.add(thread)
    try {
      return await thread.run(job, source)
    } finally {
      if (thread.isAlive()) idle.push(thread)
      else threads.delete(thread)
    }
  }

  return {
    hasThreads: true,
    run: (job, source, requester) => limiter.run(() => runInThread(job, source), requester),
    async close() {
      await Promise.all([...threads].map((thread) => thread.stop()))
    },
  }
}
