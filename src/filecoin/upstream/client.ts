import { createLimiter, type Limiter, type Requester } from '../../limits/index.ts'
import type { Settings } from '../../settings/index.ts'
import { type HttpReply, ignore, type Runtime } from '../../support/index.ts'
import type { Weight } from '../api.ts'
import type { Endpoint } from '../endpoint.ts'
import { createBatcher, createBatchLimit } from './batcher.ts'
import type { Breaker } from './breaker.ts'
import type { TokenBucket } from './bucket.ts'
import { paramsText } from './relay.ts'
import {
  type Answers,
  chunksOf,
  NO_V2,
  type NodeAnswer,
  type NodeRequest,
  readAnswer,
  readAnswers,
  readV2Answer,
  retryAfterMs,
  throttlingIn,
} from './reply.ts'
import { createShares, type Shares } from './shares.ts'
import { createTransport, type Transport } from './transport.ts'
import { TransportError, throttled } from './transport-error.ts'

/** With the time between checks, this keeps the time to notice a silent node under 15 seconds. */
const CHECK_TIMEOUT_MS = 8000
const QUICK_QUEUE_FACTOR = 16
/** A node runs a batch's calls in turn, and all must end within one timeout. */
const HEAVY_BATCH = 64
const ROUND_TRIP_SAMPLES = 16
const LEADING_ID = /^\s*\{(?:\s*"jsonrpc":\s*"2\.0",)?\s*"id":\s*([^,]+),/

/** A way for calls to travel: alone or in batches, under one of the limits. */
export interface Pipeline {
  weight: Weight | 'check'
  send(request: NodeRequest): Promise<NodeAnswer>
}

/** `timeoutMs` is the most that a request may take, and the most that it may wait. */
type TimedLimiter = Limiter & { timeoutMs: number }

export type ReadBody<T> = (body: AsyncIterable<Uint8Array>) => Promise<T>

/** JSON-RPC with one node. Health checks, quick calls and heavy ones each have a queue, so that none starves another. */
export interface Client extends Pick<Transport, 'openSocket' | 'abandon'> {
  requestFor(method: string, params: readonly unknown[]): NodeRequest
  pipelines: Record<Pipeline['weight'] | 'v2', Pipeline>
  /** A pipeline in which the heavy calls of one turn share a request. */
  newHeavyBatch(): Pipeline
  /** The result is what `read` makes of the bytes of the whole response. */
  stream<T>(method: string, params: readonly unknown[], read: ReadBody<T>, requester?: Requester): Promise<NodeAnswer>
  shares: Shares
  hasRoom(weight: Weight): boolean
  /** The quickest of the last few, since the others include the node's work or a handshake. */
  roundTripMs(): number | undefined
  /** How long the node has owed a reply. */
  silentMs(): number
  close(): void
}

/** A streamed answer is never parsed whole, so its id is checked where nodes put it: first. */
async function* checked(reply: HttpReply, { id }: NodeRequest): AsyncGenerator<Uint8Array> {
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

export function createClient(
  endpoint: Endpoint,
  breaker: Breaker,
  bucket: TokenBucket,
  settings: Settings,
  runtime: Runtime,
): Client {
  const transport = createTransport(endpoint, runtime)
  const { upstreamConcurrency: size, upstreamQueue: maxWaiting, upstreamTimeoutMs: timeoutMs } = settings
  const overloaded = () => new TransportError('overloaded', 'too many calls are waiting for it (--upstream-queue)')
  const queueOf = (permits: number, count: number, ms: number): TimedLimiter => ({
    ...createLimiter(runtime, permits, { waiting: { count, ms, error: overloaded } }),
    timeoutMs: ms,
  })
  const check = queueOf(size, maxWaiting, Math.min(timeoutMs, CHECK_TIMEOUT_MS))
  const quick = queueOf(size, maxWaiting * QUICK_QUEUE_FACTOR, timeoutMs)
  const heavy = queueOf(settings.upstreamHeavyConcurrency, maxWaiting, settings.upstreamHeavyTimeoutMs)
  const queues: Record<Weight | 'check', TimedLimiter> = { check, quick, slow: quick, heavy }
  const limit = createBatchLimit(() => settings.upstreamBatch)
  const heavyLimit = createBatchLimit(() => Math.min(HEAVY_BATCH, limit.get()))
  let roundTrips: number[] = []
  const roundTripMs = () => (roundTrips.length ? Math.min(...roundTrips) : undefined)
  const shares = createShares(bucket, {
    batchLimit: limit.get,
    roundTripMs: endpoint.quota === 'none' ? ignore : roundTripMs,
  })
  /** When the first request since the last reply was sent. */
  let askedAt: number | undefined
  let lastId = 0
  let isClosed = false

  function requestFor(method: string, params: readonly unknown[]): NodeRequest {
    const id = ++lastId
    const text = `{"jsonrpc":"2.0","id":${id},"method":"${method}","params":${paramsText(params)}}`
    return { id, text, client: runtime.timelines?.getStore()?.client }
  }

  async function exchange<T extends Answers>(
    queue: TimedLimiter,
    requests: NodeRequest[],
    read: (reply: HttpReply) => Promise<T>,
  ) {
    if (isClosed) throw new TransportError('withheld', 'the gateway is closing')
    if (breaker.isOpen() && queue !== check) throw new TransportError('withheld', `${breaker.lastFailure()?.message}`)
    if (bucket.pauseMs()) throw throttled()
    const spent = bucket.take(requests.length)
    shares.charge(requests)
    const sentAt = performance.now()
    askedAt ??= Date.now()
    let pauseMs: number | undefined
    const answers = await transport
      .exchange(requests, queue.timeoutMs, (reply) => {
        const ms = performance.now() - sentAt
        if (queue !== heavy) roundTrips = [...roundTrips.slice(1 - ROUND_TRIP_SAMPLES), ms]
        askedAt = undefined
        spent.replied(reply)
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

  function batching(weight: Weight | 'check'): Pipeline {
    const queue = queues[weight]
    const read = async (reply: HttpReply, requests: NodeRequest[]) =>
      requests.length > 1 ? readAnswers(reply, requests) : [await readAnswer(reply, requests[0] as NodeRequest)]
    const send = (requests: NodeRequest[]) => exchange(queue, requests, (reply) => read(reply, requests))
    return {
      weight,
      send: createBatcher(runtime, queue, weight === 'heavy' ? heavyLimit : limit, send, bucket.maxBatch),
    }
  }

  const singly = (weight: Weight): Pipeline => ({
    weight,
    send: (request) => alone(queues[weight], request, (reply) => readAnswer(reply, request)),
  })

  const v2: Pipeline = {
    weight: 'slow',
    send: async (request) =>
      transport.mayHaveV2() ? alone(quick, { ...request, isV2: true }, (reply) => readV2Answer(reply, request)) : NO_V2,
  }

  const alone = (queue: TimedLimiter, request: NodeRequest, read: (reply: HttpReply) => Promise<NodeAnswer>) =>
    queue.run(() => exchange(queue, [request], read), request.requester)

  function abandon(failure: TransportError) {
    for (const queue of [check, quick, heavy]) queue.clear(new TransportError('withheld', failure.message))
    transport.abandon(failure)
  }

  return {
    requestFor,
    pipelines: { check: batching('check'), quick: batching('quick'), slow: singly('slow'), heavy: singly('heavy'), v2 },
    newHeavyBatch: () => batching('heavy'),
    stream(method, params, read, requester) {
      const request = { ...requestFor(`Filecoin.${method}`, params), mayBeBarred: true, requester }
      return alone(heavy, request, async (reply) =>
        reply.status === 200 ? { result: await read(checked(reply, request)) } : readAnswer(reply, request),
      )
    },
    shares,
    hasRoom: (weight) => !queues[weight].isFull(),
    roundTripMs,
    silentMs: () => Date.now() - (askedAt ?? Date.now()),
    openSocket: transport.openSocket,
    abandon,
    close(): void {
      isClosed = true
      abandon(new TransportError('withheld', 'the gateway is closing'))
    },
  }
}
