import { availableParallelism } from 'node:os'
import { MessageChannel, Worker } from 'node:worker_threads'
import type { Job, JobResult } from '../fvm/job.ts'
import type { Runner, Source } from '../fvm/runner.ts'
import { BudgetError, type Deferred, deferred } from '../support/index.ts'
import type { Answer, FromThread, ThreadData } from './fvm-thread.ts'

/** From the source too, since Node cannot run a thread's TypeScript. */
const PROGRAM = new URL('../../dist/node/fvm-thread.js', import.meta.url)
const THREADS = Math.min(Math.max(availableParallelism(), 2), 4)
/** Calls nest 1,024 deep, and each has frames of Wasm and of JavaScript. */
const RESOURCE_LIMITS = { stackSizeMb: 64, maxOldGenerationSizeMb: 192, maxYoungGenerationSizeMb: 8 }
const MAX_WAITING = { all: 4096, ofClient: 1024 }

interface Thread {
  run(job: Job, source: Source): Promise<JobResult>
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
  let running: { source: Source; done: Deferred<JobResult>; readError?: unknown } | undefined
  let isAlive = true

  async function answer(job: NonNullable<typeof running>, { what, argument }: FromThread & { kind: 'read' }) {
    let reply: Answer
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
    running?.done.reject(new BudgetError('the gateway is stopping'))
  })

  return {
    run(job, source) {
      running = { source, done: deferred() }
      worker.postMessage(job)
      return running.done.promise.finally(() => {
        running = undefined
      })
    },
    isAlive: () => isAlive,
    stop: () => worker.terminate(),
  }
}

interface Client {
  waiting: (() => void)[]
  running: number
}

/** Clients take turns, and one thread is kept from any single client, so that long jobs delay only their sender. */
export function createThreadRunner(program = PROGRAM, size = THREADS): Runner {
  const threads = new Set<Thread>()
  const idle: Thread[] = []
  const clients = new Map<string, Client>()
  let [running, waiting] = [0, 0]

  function admitNext() {
    for (const [name, client] of clients) {
      if (running === size) return
      if (!client.waiting.length || client.running >= size - 1) continue
      running++
      waiting--
      client.running++
      client.waiting.shift()?.()
      clients.delete(name)
      clients.set(name, client)
    }
  }

  async function runInThread(job: Job, source: Source) {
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
    async run(job, source, { client: name = '', signal }) {
      const client = clients.get(name) ?? { waiting: [], running: 0 }
      if (waiting >= MAX_WAITING.all || client.waiting.length >= MAX_WAITING.ofClient)
        throw new BudgetError('too many calls are waiting for the FVM; try again')
      clients.set(name, client)
      const turn = deferred()
      client.waiting.push(turn.resolve)
      waiting++
      admitNext()
      await turn.promise
      try {
        if (signal?.aborted) throw new BudgetError('the client has gone')
        return await runInThread(job, source)
      } finally {
        running--
        if (!--client.running && !client.waiting.length) clients.delete(name)
        admitNext()
      }
    },
    async close() {
      await Promise.all([...threads].map((thread) => thread.stop()))
    },
  }
}
