import type { Caller } from '../methods/method.ts'
import type { Settings } from '../settings/index.ts'
import type { RpcError, Runtime } from '../support/index.ts'
import { bodyTooLarge, HttpError } from './auth.ts'
import type { Dispatcher } from './index.ts'
import { lengthOf } from './json.ts'
import { type Account, clientGone, SMALL_BYTES } from './memory.ts'
import { type Reply, replyToBytes, toBytes } from './reply.ts'

/** Reading a Request or making a Response, in the scheduler's units. */
const WORK_PER_BODY = 1500

/** For a request that is refused before its body has been read. */
export const statusOf = (error: RpcError): HttpError['status'] | 429 =>
  error instanceof HttpError ? error.status : 429

const rejectAsGone = () => Promise.reject(clientGone())

/** Reads a body no faster than there is room for it. */
async function readBody(request: Request, account: Account, settings: Settings, runtime: Runtime): Promise<Uint8Array> {
  const { headers } = request
  const declared = Number(headers.get('content-length')) || 0
  if (declared > settings.maxBodyBytes) throw bodyTooLarge(settings)
  await account.take(declared)
  if (declared && runtime.enforcesContentLength && !headers.has('transfer-encoding'))
    return new Uint8Array(await request.arrayBuffer().catch(rejectAsGone))
  const reader = request.body?.getReader()
  const next = () => reader?.read().catch(rejectAsGone)
  const chunks: Uint8Array[] = []
  let size = 0
  for (let read = await next(); read && !read.done; read = await next()) {
    size += read.value.length
    if (size > settings.maxBodyBytes) throw bodyTooLarge(settings)
    if (size > declared) await account.take(read.value.length)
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

/** JSON-RPC on the standard Request and Response. */
export function createBodyServer(rpc: Dispatcher, settings: Settings, runtime: Runtime) {
  /** The body of the response, or null if there is none. Throws an RpcError if the request's is not read. */
  return async (request: Request, known: Caller, requestId: string) => {
    const { signal } = request
    const caller = { ...known, isGone: () => signal.aborted }
    const account = rpc.memory.open(caller)
    let stream: ReadableStream<Uint8Array> | undefined
    try {
      await account.paceShort(WORK_PER_BODY)
      const body = await readBody(request, account, settings, runtime)
      const reply = await rpc.serve(body, { caller, requestId, account })
      // Any number of requests may have waited for the same thing.
      await account.paceShort(WORK_PER_BODY)
      if (lengthOf(reply) <= SMALL_BYTES) return reply.length ? replyToBytes(reply) : null
      const ended = new Promise<void>((onEnd) => {
        stream = streamOf(reply, signal, settings.writeTimeoutMs, onEnd)
      })
      runtime.keepAlive(ended.then(account.close))
      return stream ?? null
    } finally {
      if (!stream) account.close()
    }
  }
}
