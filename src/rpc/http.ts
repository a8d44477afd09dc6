import { clientGone, type Lease, SMALL_BYTES } from '../limits/index.ts'
import type { Caller } from '../methods/method.ts'
import type { Settings } from '../settings/index.ts'
import { BudgetError, type Logger, messageOf, type RpcError, type Runtime, type Signal } from '../support/index.ts'
import { type Auth, bodyTooLarge, HttpError, type RequestInfo } from './auth.ts'
import type { Dispatcher, Exchange } from './index.ts'
import { lengthOf } from './json.ts'
import { failure, type Reply, replyToBytes, toBytes } from './reply.ts'

const JSON_TYPE = { 'content-type': 'application/json' }

/** For a request that is refused before its body has been read. */
export const statusOf = (error: RpcError): HttpError['status'] | 429 =>
  error instanceof HttpError ? error.status : 429

/** The id that a proxy or the client has given a request, if it is fit for a log and a header. */
export const givenRequestId = ({ header }: RequestInfo): string | undefined =>
  /^[\w.:;=@/+-]{1,128}$/.exec(header('x-request-id') ?? '')?.[0]

const rejectAsGone = () => Promise.reject(clientGone())

/** Other requests look at a task's signal, and on Workers may not touch the request's own. */
function flagOf(signal: AbortSignal): Signal {
  const flag = { aborted: signal.aborted }
  signal.addEventListener('abort', () => Object.assign(flag, { aborted: true }))
  return flag
}

/** Reads a body no faster than there is room for it. */
async function readBody(request: Request, memory: Lease, settings: Settings, runtime: Runtime): Promise<Uint8Array> {
  const { headers } = request
  const declared = Number(headers.get('content-length')) || 0
  if (declared > settings.maxBodyBytes) throw bodyTooLarge(settings)
  await memory.take(declared)
  if (declared && runtime.enforcesContentLength && !headers.has('transfer-encoding'))
    return new Uint8Array(await request.arrayBuffer().catch(rejectAsGone))
  const reader = request.body?.getReader()
  const next = () => reader?.read().catch(rejectAsGone)
  const chunks: Uint8Array[] = []
  let size = 0
  for (let read = await next(); read && !read.done; read = await next()) {
    size += read.value.length
    if (size > settings.maxBodyBytes) throw bodyTooLarge(settings)
    if (size > declared) await memory.take(read.value.length)
    chunks.push(read.value)
  }
  const whole = new Uint8Array(size)
  for (const chunk of chunks.reverse()) {
    size -= chunk.length
    whole.set(chunk, size)
  }
  return whole
}

/** A reply as fast as the client reads it. `onEnd` is called when it is out, or the client has gone or stalled. */
function streamOf(reply: Reply, signal: AbortSignal, timeoutMs: number, onEnd: () => void) {
  let timer: ReturnType<typeof setTimeout> | undefined

  function end() {
    if (timer !== undefined) clearTimeout(timer)
    reply.length = 0
    onEnd()
  }

  function watch(controller: ReadableStreamDefaultController<Uint8Array>) {
    if (timer !== undefined) clearTimeout(timer)
    timer = setTimeout(() => {
      controller.error(new Error(`nothing was read for ${timeoutMs} ms (write-timeout-ms)`))
      end()
    }, timeoutMs)
  }

  function pull(controller: ReadableStreamDefaultController<Uint8Array>) {
    const piece = reply.shift()
    if (piece === undefined) {
      controller.close()
      return end()
    }
    controller.enqueue(toBytes(piece))
    watch(controller)
  }

  if (signal.aborted) end()
  signal.addEventListener('abort', end)
  return new ReadableStream<Uint8Array>({ start: watch, pull, cancel: end })
}

/** What a Response is made from. Frameworks copy a Response to add to it, which on Workers costs more than a warm call. */
export interface HttpAnswer {
  status: 200 | 204 | ReturnType<typeof statusOf> | 500
  headers: Record<string, string>
  body: Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array> | string | null
}

export function answerToError(error: unknown, log: Logger): HttpAnswer {
  if (error instanceof HttpError || error instanceof BudgetError)
    return { status: statusOf(error), headers: { ...JSON_TYPE }, body: replyToBytes(failure('null', error)) }
  log.error({ error: messageOf(error), stack: error instanceof Error ? error.stack : undefined }, 'internal error')
  return { status: 500, headers: { 'content-type': 'text/plain; charset=UTF-8' }, body: 'internal error\n' }
}

/** It never rejects. */
export type PostServer = (request: Request, info: RequestInfo) => Promise<HttpAnswer>

/** JSON-RPC on the standard Request. */
export function createPostServer(rpc: Dispatcher, auth: Auth, settings: Settings, runtime: Runtime): PostServer {
  async function serveBody(request: Request, caller: Caller, exchange: Pick<Exchange, 'requestId' | 'onLimited'>) {
    const { signal } = request
    const task = rpc.open(caller, flagOf(signal))
    let stream: ReadableStream<Uint8Array> | undefined
    try {
      const body = await readBody(request, task.memory, settings, runtime)
      const reply = await rpc.serve(body, { ...exchange, caller, task })
      if (lengthOf(reply) <= SMALL_BYTES) return reply.length ? replyToBytes(reply) : null
      const ended = new Promise<void>((onEnd) => {
        stream = streamOf(reply, signal, settings.writeTimeoutMs, onEnd)
      })
      runtime.keepAlive(ended.then(task.memory.close))
      return stream ?? null
    } finally {
      if (!stream) task.memory.close()
    }
  }

  return async (request, info) => {
    let answer: HttpAnswer
    try {
      const requestId = givenRequestId(info) ?? crypto.randomUUID()
      const headers = { ...JSON_TYPE, 'x-request-id': requestId }
      const onLimited: Exchange['onLimited'] = (error) => Object.assign(headers, error.headers)
      const body = await serveBody(request, auth.authenticate(info), { requestId, onLimited })
      answer = { status: body ? 200 : 204, headers: body ? headers : {}, body }
    } catch (error) {
      answer = answerToError(error, runtime.log)
    }
    auth.addCorsHeaders(info.header('origin'), (name, value) => {
      answer.headers[name] = value
    })
    return answer
  }
}
