import { chunk } from 'es-toolkit'
import { type Limiter, type Requester, schedulerOf } from '../../limits/index.ts'
import { jsonSize, type Runtime } from '../../support/index.ts'
import { quotesCaller, says } from '../errors.ts'
import type { BatchRefusal, NodeAnswer, NodeRequest } from './reply.ts'
import { TransportError } from './transport-error.ts'

/** How long a node's limit is believed before larger batches are tried again. */
const LIMIT_MS = 60_000
const SMALL_BATCH = 16
/** Lets about 250 kB of answers be taken up in a turn. With fewer, the calls that follow would need more batches. */
const WORK_PER_BYTE = 0.2
/** A batch holds the calls of many, so its answers take their turns in a lane of their own. */
const ANSWERS: Requester = { priority: 'client', client: 'node' }
const STATED_LIMIT = /(?:limit|max(?:imum)?|more than|at most|up to)\D{0,20}(\d+)/i

interface QueuedCall {
  request: NodeRequest
  resolve(answer: NodeAnswer): void
  reject(error: unknown): void
}

type Send = (requests: NodeRequest[]) => Promise<(NodeAnswer | undefined)[] | BatchRefusal>

/** The most calls that go in one request: the setting, or less while a node refuses that many. */
interface BatchLimit {
  get(): number
  lowerTo(size: number, refusal?: string): void
  /** A single call that fails as the batches did shows that their size was not the trouble. */
  resetIfUnrelated(upstreamMessage: string | undefined): void
}

export function createBatchLimit(most: () => number): BatchLimit {
  let limit = Infinity
  let learntAt = 0
  let lastRefusal: string | undefined
  return {
    get() {
      if (limit < most() && Date.now() - learntAt > LIMIT_MS) {
        limit *= 2
        learntAt = Date.now()
      }
      return Math.min(limit, most())
    },
    resetIfUnrelated(upstreamMessage) {
      if (upstreamMessage !== undefined && upstreamMessage === lastRefusal) limit = Infinity
    },
    lowerTo(size, refusal) {
      lastRefusal = refusal
      limit = Math.max(1, Math.min(limit, size))
      learntAt = Date.now()
    },
  }
}

function sizeAfter(refusal: string, refused: number) {
  const stated = Number(STATED_LIMIT.exec(refusal)?.[1])
  if (stated < refused) return stated
  return says(refusal, 'noBatches') ? 1 : Math.floor(refused / 2)
}

/** Some providers give each call past their limit an error of its own. */
const isTurnedAway = (answer: NodeAnswer | undefined) =>
  !answer || ('error' in answer && /batch/i.test(answer.error.message) && !quotesCaller(answer.error))

/** Gathers the calls of one turn into a batch, which goes on filling while it waits for a permit. */
export function createBatcher(
  runtime: Runtime,
  limiter: Limiter,
  limit: BatchLimit,
  send: Send,
  /** The most calls that the quota has room for just now. */
  room: () => number,
): (request: NodeRequest) => Promise<NodeAnswer> {
  const filling = new Map<object | undefined, QueuedCall[]>()
  const scheduler = schedulerOf(runtime)

  /** Gives back the calls that must go again in smaller batches. */
  async function deliver(batch: QueuedCall[]): Promise<QueuedCall[]> {
    if (batch.length > limit.get()) return batch
    // The answer to the first part tells whether there is room for the rest.
    const size = room()
    if (batch.length > size) return [...(await deliver(batch.slice(0, size))), ...batch.slice(size)]
    const answers = await send(batch.map(({ request }) => request))
    if ('refusal' in answers) {
      const upstreamMessage = answers.refusal.message
      limit.lowerTo(sizeAfter(upstreamMessage, batch.length), upstreamMessage)
      return batch
    }
    if (batch.length === 1 && answers[0] && 'error' in answers[0]) limit.resetIfUnrelated(answers[0].error.message)
    const left: QueuedCall[] = []
    for (const [index, queued] of batch.entries()) {
      const answer = answers[index]
      const turn = scheduler.pace(ANSWERS, jsonSize(answer) * WORK_PER_BYTE)
      if (turn) await turn
      if (batch.length > 1 && isTurnedAway(answer)) left.push(queued)
      else queued.resolve(answer as NodeAnswer)
    }
    const answered = batch.length - left.length
    if (left.length) limit.lowerTo(answered || Math.floor(batch.length / 2))
    return left
  }

  async function dispatch(batch: QueuedCall[], close?: () => void): Promise<void> {
    try {
      const left = await limiter.run(() => {
        close?.()
        return deliver(batch)
      })
      await Promise.all(chunk(left, limit.get()).map((part) => dispatch(part)))
    } catch (error) {
      close?.()
      if (error instanceof TransportError) limit.resetIfUnrelated(error.details.upstreamMessage)
      // A node runs a batch's calls in turn, so a slow one may manage a smaller batch in time.
      if (error instanceof TransportError && error.kind === 'timeout' && batch.length > SMALL_BATCH)
        limit.lowerTo(batch.length >> 1)
      for (const { reject } of batch) reject(error)
    }
  }

  function begin(scope: object | undefined) {
    const batch: QueuedCall[] = []
    filling.set(scope, batch)
    function close() {
      if (filling.get(scope) === batch) filling.delete(scope)
    }
    runtime.keepAlive(runtime.nextTurn().then(() => dispatch(batch, close)))
    return batch
  }

  return (request) =>
    new Promise((resolve, reject) => {
      const scope = runtime.scope()
      const open = filling.get(scope)
      const batch = open && open.length < limit.get() ? open : begin(scope)
      batch.push({ request, resolve, reject })
    })
}
