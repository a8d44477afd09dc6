import type { Settings } from '../../settings/index.ts'
import { type HttpReply, ignore, type Runtime } from '../../support/index.ts'
import type { Weight } from '../api.ts'
import type { Endpoint } from '../endpoint.ts'
import { stringifyWire } from '../schemas.ts'
import { createBatcher, createBatchLimit } from './batcher.ts'
import type { Breaker } from './breaker.ts'
import type { QuotaBudget } from './budget.ts'
import {
  type Answer,
  type Answers,
  chunksOf,
  NO_V2,
  type Request,
  readAnswer,
  readAnswers,
  readV2Answer,
  retryAfterMs,
  throttlingIn,
} from './reply.ts'
import { createSemaphore, type Semaphore } from './semaphore.ts'
import { createTransport } from './transport.ts'
import { TransportError, throttled } from './transport-error.ts'

/** With the time between checks, this keeps the time to notice a silent node under 15 seconds. */
const CHECK_TIMEOUT_MS = 8000
const QUICK_QUEUE_FACTOR = 16
const ROUND_TRIP_SAMPLES = 16
const LEADING_ID = /^\s*\{(?:\s*"jsonrpc":\s*"2\.0",)?\s*"id":\s*([^,]+),/

export type ReadBody<T> = (body: AsyncIterable<Uint8Array>) => Promise<T>
export type Client = ReturnType<typeof createClient>

/** A streamed answer is never parsed whole, so its id is checked where nodes put it: first. */
async function* checked(reply: HttpReply, { id }: Request): AsyncGenerator<Uint8Array> {
  let isFirst = true
  for await (const chunk of chunksOf(reply)) {
    const start = isFirst ? new TextDecoder().decode(chunk.subarray(0, 64)) : ''
    const found = LEADING_ID.exec(start)?.[1]
    if (found && found !== 'null' && Number(found) !== id)
      throw new TransportError('broken', 'it does not answer the call')
    if (/^\s*[^\s{]/.test(start)) throw new TransportError('broken', 'its answer is cut or not JSON')
    isFirst = false
    yield chunk
  }
}

/** JSON-RPC with one node. Health checks, quick calls and heavy ones each have a semaphore, so that none starves another. */
export function createClient(
  endpoint: Endpoint,
  breaker: Breaker,
  budget: QuotaBudget,
  settings: Settings,
  runtime: Runtime,
) {
  const transport = createTransport(endpoint, runtime)
  const { upstreamConcurrency: size, upstreamQueue: queue, upstreamTimeoutMs: timeoutMs } = settings
  const check = createSemaphore({ size, queue, timeoutMs: Math.min(timeoutMs, CHECK_TIMEOUT_MS) })
  const quick = createSemaphore({ size, queue: queue * QUICK_QUEUE_FACTOR, timeoutMs })
  const heavy = createSemaphore({
    size: settings.upstreamHeavyConcurrency,
    queue,
    timeoutMs: settings.upstreamHeavyTimeoutMs,
  })
  const semaphores: Record<Weight | 'check', Semaphore> = { check, quick, slow: quick, heavy }
  const limit = createBatchLimit(settings.upstreamBatch)
  const roundTrips: number[] = []
  /** When the first request since the last reply was sent. */
  let askedAt: number | undefined
  let lastId = 0
  let isClosed = false

  function requestFor(method: string, params: unknown[]): Request {
    const id = ++lastId
    return { id, text: stringifyWire({ jsonrpc: '2.0', id, method: `Filecoin.${method}`, params }) }
  }

  async function exchange<T extends Answers>(
    semaphore: Semaphore,
    requests: Request[],
    read: (reply: HttpReply) => Promise<T>,
  ) {
    if (isClosed) throw new TransportError('withheld', 'the gateway is closing')
    if (breaker.isOpen() && semaphore !== check)
      throw new TransportError('withheld', `${breaker.lastFailure()?.message}`)
    if (budget.pauseMs()) throw throttled()
    const spent = budget.spend(requests.length)
    const sentAt = performance.now()
    askedAt ??= Date.now()
    let pauseMs: number | undefined
    const answers = await transport
      .exchange(requests, semaphore.timeoutMs, (reply) => {
        const ms = performance.now() - sentAt
        if (semaphore !== heavy && roundTrips.push(ms) > ROUND_TRIP_SAMPLES) roundTrips.shift()
        askedAt = undefined
        spent.replied(reply, ms)
        pauseMs = retryAfterMs(reply.headers)
        return read(reply)
      })
      .catch((error: unknown) => {
        if (error instanceof TransportError && error.kind === 'throttled')
          spent.refused(requests.length, pauseMs, error.details.status)
        throw error
      })
    const refusal = throttlingIn(answers, requests.length)
    if (refusal) spent.refused(refusal.calls, pauseMs)
    else spent.answered()
    if (refusal && 'refusal' in answers) throw throttled(refusal.upstreamMessage)
    return answers
  }

  const batcherIn = (semaphore: Semaphore) =>
    createBatcher(
      runtime,
      semaphore,
      limit,
      (requests) =>
        exchange(semaphore, requests, async (reply) =>
          requests.length > 1 ? readAnswers(reply, requests) : [await readAnswer(reply, requests[0] as Request, false)],
        ),
      budget.maxBatch,
    )
  const batchers = { check: batcherIn(check), quick: batcherIn(quick) }

  function alone(semaphore: Semaphore, request: Request, read: (reply: HttpReply) => Promise<Answer>) {
    const running = semaphore.run(() => exchange(semaphore, [request], read))
    // Other requests may be waiting for its permit.
    runtime.keepAlive(running.catch(ignore))
    return running
  }

  /** Fails every call that is waiting or under way. */
  function abandon(failure: TransportError) {
    for (const semaphore of [check, quick, heavy]) semaphore.clear(new TransportError('withheld', failure.message))
    transport.abandon(failure)
  }

  return {
    ask(weight: Weight | 'check', method: string, params: unknown[]): Promise<Answer> {
      const request = requestFor(method, params)
      if (weight === 'check' || weight === 'quick') return batchers[weight](request)
      return alone(semaphores[weight], request, (reply) => readAnswer(reply, request, true))
    },
    async askV2(method: string, params: unknown[]): Promise<Answer> {
      const request = { ...requestFor(method, params), isV2: true }
      return transport.mayHaveV2() ? alone(quick, request, (reply) => readV2Answer(reply, request)) : NO_V2
    },
    /** The result is what `read` makes of the bytes of the whole response. */
    stream<T>(method: string, params: unknown[], read: ReadBody<T>): Promise<Answer> {
      const request = requestFor(method, params)
      return alone(heavy, request, async (reply) =>
        reply.status === 200 ? { result: await read(checked(reply, request)) } : readAnswer(reply, request, true),
      )
    },
    hasRoom: (weight: Weight): boolean => !semaphores[weight].isFull(),
    /** The quickest of the last few, since the others include the node's work or a handshake. */
    roundTripMs: (): number | undefined => (roundTrips.length ? Math.min(...roundTrips) : undefined),
    /** How long the node has owed a reply. */
    silentMs: (): number => Date.now() - (askedAt ?? Date.now()),
    openSocket: transport.openSocket,
    abandon,
    close(): void {
      isClosed = true
      abandon(new TransportError('withheld', 'the gateway is closing'))
    },
  }
}
