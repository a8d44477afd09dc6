import { randomUUID } from 'node:crypto'
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { setImmediate } from 'node:timers/promises'
import type { Gateway } from '../app.ts'
import { type RateLimitError, type RequestTask, SMALL_BYTES, WORK } from '../limits/index.ts'
import { bodyTooLarge, type RequestInfo } from '../rpc/auth.ts'
import { givenRequestId, statusOf } from '../rpc/http.ts'
import { failure, type Reply, takeWrite } from '../rpc/reply.ts'
import type { Settings } from '../settings/index.ts'
import { RpcError, signalOf } from '../support/index.ts'

export function requestInfoOf({ url = '/', headers, socket }: IncomingMessage): RequestInfo {
  const query = url.indexOf('?')
  return {
    path: query < 0 ? url : url.slice(0, query),
    query: query < 0 ? undefined : url.slice(query),
    peer: socket.remoteAddress,
    header: (name) => headers[name]?.toString(),
  }
}

/** Reads a body no faster than there is room for it. A known length is charged at once, so that no part waits. */
function readBody(request: IncomingMessage, task: RequestTask, settings: Settings): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const declared = Number(request.headers['content-length'] ?? 0)
    const chunks: Buffer[] = []
    let size = 0

    // The rest of the body is read and dropped, since a client that is still sending would not see the refusal.
    function refuse(error: unknown) {
      request.removeAllListeners('data').removeAllListeners('end').resume()
      chunks.length = 0
      reject(error)
    }

    function waitFor(room: Promise<void> | undefined) {
      if (!room) return
      request.pause()
      room.then(() => request.resume(), refuse)
    }

    if (declared > settings.maxBodyBytes) return refuse(bodyTooLarge(settings))
    request.on('data', (chunk: Buffer) => {
      size += chunk.length
      if (size > settings.maxBodyBytes) return refuse(bodyTooLarge(settings))
      chunks.push(chunk)
      const room = declared ? undefined : task.memory.take(chunk.length)
      waitFor(room ?? (size > SMALL_BYTES ? task.pace(chunk.length * WORK.movedByte) : undefined))
    })
    request.on('end', () => resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks.splice(0))))
    request.on('error', reject)
    waitFor(task.memory.take(declared))
  })
}

/** Waits for the client to read what has been written, and drops one that does not. */
function taken(response: ServerResponse, event: 'drain' | 'finish', timeoutMs: number): Promise<void> {
  const { socket } = response.req
  return new Promise((resolve) => {
    const timer = setTimeout(() => {
      // A pipelined answer has no socket until those before it are out.
      if (!response.socket && !socket.destroyed) return timer.refresh()
      socket.destroy()
      return done()
    }, timeoutMs)
    function done() {
      clearTimeout(timer)
      response.off(event, done).off('close', done)
      resolve()
    }
    response.on(event, done).on('close', done)
  })
}

/** Writes a reply, or its start, as fast as the client reads. */
async function write(response: ServerResponse, reply: Reply, isLast: boolean, { writeTimeoutMs }: Settings) {
  const { socket } = response.req
  while (reply.length && !socket.destroyed) {
    const pieces = takeWrite(reply)
    const end = isLast && !reply.length ? pieces.pop() : undefined
    response.cork()
    for (const piece of pieces) response.write(piece)
    if (end === undefined) response.uncork()
    else response.end(end)
    if (end === undefined ? response.writableNeedDrain : !response.writableFinished)
      await taken(response, end === undefined ? 'drain' : 'finish', writeTimeoutMs)
  }
}

let turnEnd: Promise<void> | undefined

/** A turn's requests start together, and so go through each step while the CPU has that step's code cached. */
function endOfTurn(): Promise<void> {
  turnEnd ??= setImmediate().then(() => {
    turnEnd = undefined
  })
  return turnEnd
}

const byteLengthOf = (reply: Reply) => reply.reduce((sum, piece) => sum + Buffer.byteLength(piece), 0)

/** Serves JSON-RPC posts as the Hono app does, without the Request and Response objects that cost more than a warm answer. */
export function createRpcListener({ auth, rpc, settings }: Gateway): RequestListener {
  const idPrefix = randomUUID().slice(0, 8)
  let requests = 0

  return async (request, response) => {
    const info = requestInfoOf(request)
    const requestId = givenRequestId(info) ?? `${idPrefix}-${++requests}`
    const headers = ['x-request-id', requestId]
    auth.addCorsHeaders(request.headers.origin, (name, value) => headers.push(name, value))

    function send(reply: Reply, status: number, isLast: boolean): Promise<void> {
      if (!response.headersSent) {
        headers.push('content-type', 'application/json')
        if (isLast) headers.push('content-length', String(byteLengthOf(reply)))
        response.writeHead(status, headers)
      }
      return write(response, reply, isLast, settings)
    }

    function onLimited(error: RateLimitError) {
      if (!headers.includes('retry-after')) headers.push(...Object.entries(error.headers).flat())
    }

    let task: RequestTask | undefined
    try {
      const caller = auth.authenticate(info)
      task = rpc.open(
        caller,
        signalOf(() => request.socket.destroyed),
      )
      const exchange = { caller, requestId, task, onLimited, write: (start: Reply) => send(start, 200, false) }
      const body = await readBody(request, task, settings)
      await endOfTurn()
      const turn = rpc.paceIntake(caller.client, WORK.call)
      if (turn) await turn
      const reply = await rpc.serve(body, exchange)
      if (reply.length) await send(reply, 200, true)
      else response.writeHead(204, headers).end()
    } catch (error) {
      request.resume()
      // Any other error is the connection's.
      if (error instanceof RpcError) await send(failure('null', error), statusOf(error), true)
      else response.destroy()
    } finally {
      task?.memory.close()
    }
  }
}
