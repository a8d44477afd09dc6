// JSON-RPC posts: the steps that every runtime takes, and their form for the standard Request.

import type { ChainContext } from '../chain/context.ts'
import { clientGone, type RequestTask, SMALL_BYTES } from '../limits/index.ts'
import { RpcError, type Signal } from '../support/index.ts'
import { type Auth, bodyTooLarge, HttpError, type RequestInfo } from './auth.ts'
import type { Dispatcher } from './index.ts'
import type { RateLimitError } from './rate-limit.ts'
import { failure, lengthOf, type Reply, replyToBytes, toBytes } from './reply.ts'

/** For a request that is refused before its body has been read. */
export const statusOf = (error: RpcError): number => (error instanceof HttpError ? error.status : 429)

/** One post, as a runtime offers it. */
export interface HttpTransport {
  signal: Signal
  /** Whether the start of a long batch's answer may be written while the rest is made. */
  isStreaming: boolean
  /** Reads the body no faster than the task has room for it. It rejects with an RpcError. */
  read(task: RequestTask): Promise<Uint8Array>
  /** Resolves once the reply, or this part of it, is out or the client has gone. The first part sends the headers. */
  write(status: number, headers: Record<string, string>, reply: Reply, isLast: boolean): Promise<void> | undefined
}

export type PostServer = (info: RequestInfo, transport: HttpTransport) => Promise<void>

/** An id from a proxy or the client is kept if it is fit for a log and a header. */
const REQUEST_ID = /^[\w.:;=@/+-]{1,128}$/

export function createPostServer(rpc: Dispatcher, auth: Auth): PostServer {
  let idPrefix: string | undefined
  let requests = 0

  function requestIdOf({ header }: RequestInfo) {
    const given = header('x-request-id')
    // Workers give no random numbers outside a request.
    idPrefix ??= crypto.randomUUID().slice(0, 8)
    return given && REQUEST_ID.test(given) ? given : `${idPrefix}-${++requests}`
  }

  return async (info, transport) => {
    const requestId = requestIdOf(info)
    const headers = auth.corsHeaders(info.header('origin'))
    headers['x-request-id'] = requestId
    headers['content-type'] = 'application/json'
    const onLimited = (error: RateLimitError) => Object.assign(headers, error.headers)
    const write = transport.isStreaming ? (start: Reply) => transport.write(200, headers, start, false) : undefined
    let task: RequestTask | undefined
    try {
      const caller = auth.authenticate(info)
      task = rpc.open(caller, transport.signal)
      const reply = await rpc.serve(await transport.read(task), { caller, requestId, task, onLimited, write })
      if (!reply.length) delete headers['content-type']
      const writing = transport.write(reply.length ? 200 : 204, headers, reply, true)
      if (writing) await writing
    } catch (error) {
      if (!(error instanceof RpcError)) throw error
      await transport.write(statusOf(error), headers, failure('null', error), true)
    } finally {
      task?.close()
    }
  }
}

const rejectAsGone = () => Promise.reject(clientGone())

async function readBody(request: Request, task: RequestTask, { settings, runtime }: ChainContext): Promise<Uint8Array> {
  const { headers } = request
  const declared = Number(headers.get('content-length')) || 0
  if (declared > settings.maxBodyBytes) throw bodyTooLarge(settings)
  await task.reserve(declared)
  if (declared && runtime.enforcesContentLength && !headers.has('transfer-encoding'))
    return new Uint8Array(await request.arrayBuffer().catch(rejectAsGone))
  const reader = request.body?.getReader()
  const next = () => reader?.read().catch(rejectAsGone)
  const chunks: Uint8Array[] = []
  let size = 0
  for (let read = await next(); read && !read.done; read = await next()) {
    size += read.value.length
    if (size > settings.maxBodyBytes) throw bodyTooLarge(settings)
    await task.reserve(size)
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
  status: number
  headers: Record<string, string>
  body: Uint8Array<ArrayBuffer> | ReadableStream<Uint8Array> | null
}

/** Serves a post that has come as a standard Request. */
export function answerRequest(
  servePost: PostServer,
  chain: ChainContext,
  request: Request,
  info: RequestInfo,
): Promise<HttpAnswer> {
  // Other requests look at a task's signal, and on Workers may not touch the request's own.
  const signal = { aborted: request.signal.aborted }
  request.signal.addEventListener('abort', () => Object.assign(signal, { aborted: true }))

  return new Promise((resolve, reject) => {
    function write(status: number, headers: Record<string, string>, reply: Reply) {
      if (lengthOf(reply) <= SMALL_BYTES) {
        resolve({ status, headers, body: reply.length ? replyToBytes(reply) : null })
        return undefined
      }
      const ended = new Promise<void>((onEnd) => {
        resolve({ status, headers, body: streamOf(reply, request.signal, chain.settings.writeTimeoutMs, onEnd) })
      })
      chain.runtime.keepAlive(ended)
      return ended
    }
    const read = (task: RequestTask) => readBody(request, task, chain)
    servePost(info, { signal, isStreaming: false, read, write }).catch(reject)
  })
}
