import type { Settings } from '../../settings/table.ts'
import { type HttpReply, ignore, type Runtime } from '../../support/runtime.ts'
import type { Weight } from '../declare.ts'
import type { Endpoint } from '../endpoint.ts'
import { stringifyWire } from '../json.ts'
import { createBatcher, createBatchLimit } from './batcher.ts'
import type { Breaker } from './breaker.ts'
import { createLane, type Lane } from './lane.ts'
import { Outage } from './outage.ts'
import { type Answer, chunksOf, type Request, readAnswer, readAnswers } from './reply.ts'
import { createTransport } from './transport.ts'

/** With the time between checks, this keeps the news of a silent node within 15 seconds. */
const CHECK_TIMEOUT_MS = 8000
const QUICK_QUEUE_FACTOR = 16
const LEADING_ID = /^\s*\{(?:\s*"jsonrpc":\s*"2\.0",)?\s*"id":\s*([^,]+),/

export type ReadBody<T> = (body: AsyncIterable<Uint8Array>) => Promise<T>
export type Client = ReturnType<typeof createClient>

/** A streamed answer is never parsed whole, so its id is checked where nodes put it: first. */
async function* checked(reply: HttpReply, { id }: Request): AsyncGenerator<Uint8Array> {
  let isFirst = true
  for await (const chunk of chunksOf(reply)) {
    const start = isFirst ? new TextDecoder().decode(chunk.subarray(0, 64)) : ''
    const found = LEADING_ID.exec(start)?.[1]
    if (found && found !== 'null' && Number(found) !== id) throw new Outage('broken', 'it does not answer the call')
    if (/^\s*[^\s{]/.test(start)) throw new Outage('broken', 'its answer is cut or not JSON')
    isFirst = false
    yield chunk
  }
}

/** JSON-RPC with one node. Health checks, quick calls and heavy ones each have a lane, so that none starves another. */
export function createClient(endpoint: Endpoint, breaker: Breaker, settings: Settings, runtime: Runtime) {
  const transport = createTransport(endpoint, runtime)
  const { upstreamConcurrency: width, upstreamQueue: queue, upstreamTimeoutMs: timeoutMs } = settings
  const check = createLane({ width, queue, timeoutMs: Math.min(timeoutMs, CHECK_TIMEOUT_MS) })
  const quick = createLane({ width, queue: queue * QUICK_QUEUE_FACTOR, timeoutMs })
  const heavy = createLane({
    width: settings.upstreamHeavyConcurrency,
    queue,
    timeoutMs: settings.upstreamHeavyTimeoutMs,
  })
  const lanes: Record<Weight | 'check', Lane> = { check, quick, slow: quick, heavy }
  const limit = createBatchLimit(settings.upstreamBatch)
  let lastId = 0
  let isClosed = false

  function requestFor(method: string, params: unknown[]): Request {
    const id = ++lastId
    return { id, text: stringifyWire({ jsonrpc: '2.0', id, method: `Filecoin.${method}`, params }) }
  }

  async function exchange<T>(lane: Lane, requests: Request[], read: (reply: HttpReply) => Promise<T>) {
    if (isClosed) throw new Outage('withheld', 'the gateway is closing')
    if (breaker.pauseMs() || (breaker.isOpen() && lane !== check)) {
      throw new Outage('withheld', breaker.lastOutage()?.message ?? 'it asks for fewer requests')
    }
    return transport.exchange(requests, lane.timeoutMs, read)
  }

  const batcherIn = (lane: Lane) =>
    createBatcher(runtime, lane, limit, (requests) =>
      exchange(lane, requests, async (reply) =>
        requests.length > 1 ? readAnswers(reply, requests) : [await readAnswer(reply, requests[0] as Request, false)],
      ),
    )
  const batchers = { check: batcherIn(check), quick: batcherIn(quick) }

  function alone<T>(lane: Lane, request: Request, read: (reply: HttpReply) => Promise<T>) {
    const running = lane.run(() => exchange(lane, [request], read))
    // Other requests may be waiting for its place.
    runtime.keepAlive(running.catch(ignore))
    return running
  }

  /** Fails every call that is waiting or under way. */
  function abandon(outage: Outage) {
    for (const lane of [check, quick, heavy]) lane.clear(new Outage('withheld', outage.message))
    transport.abandon(outage)
  }

  return {
    ask(weight: Weight | 'check', method: string, params: unknown[]): Promise<Answer> {
      const request = requestFor(method, params)
      if (weight === 'check' || weight === 'quick') return batchers[weight](request)
      return alone(lanes[weight], request, (reply) => readAnswer(reply, request, true))
    },
    /** The result is what `read` makes of the bytes of the whole response. */
    stream<T>(method: string, params: unknown[], read: ReadBody<T>): Promise<Answer> {
      const request = requestFor(method, params)
      return alone(heavy, request, async (reply) =>
        reply.status === 200 ? { result: await read(checked(reply, request)) } : readAnswer(reply, request, true),
      )
    },
    hasRoom: (weight: Weight): boolean => !lanes[weight].isFull(),
    openSocket: transport.openSocket,
    abandon,
    close(): void {
      isClosed = true
      abandon(new Outage('withheld', 'the gateway is closing'))
    },
  }
}
