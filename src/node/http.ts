import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Gateway } from '../app.ts'
import { clientGone, type RequestTask, SMALL_BYTES, WORK } from '../limits/index.ts'
import { bodyTooLarge, type RequestInfo } from '../rpc/auth.ts'
import type { HttpTransport } from '../rpc/http.ts'
import { type Reply, takeWrite } from '../rpc/reply.ts'
import type { Settings } from '../settings/index.ts'
import { DerivedSignal } from '../support/index.ts'

export function requestInfoOf({ url = '/', headers, socket }: IncomingMessage): RequestInfo {
  const query = url.indexOf('?')
  return {
    path: query < 0 ? url : url.slice(0, query),
    query: query < 0 ? undefined : url.slice(query),
    peer: socket.remoteAddress,
    header: (name) => headers[name]?.toString(),
  }
}

const dueThisTurn: (() => void)[] = []

/** A turn's requests start together, and so go through each step while the CPU has that step's code cached. */
function atEndOfTurn(start: () => void) {
  if (dueThisTurn.push(start) > 1) return
  setImmediate(() => {
    for (const due of dueThisTurn.splice(0)) due()
  })
}

/** Reads a body no faster than there is room for it. A known length is charged at once, so that no part waits. */
function readBody(request: IncomingMessage, task: RequestTask, { rpc, settings }: Gateway): Promise<Buffer> {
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

    const join = () => (chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks.splice(0)))

    function finish() {
      const turn = rpc.paceIntake(task.client, WORK.call + size * WORK.movedByte)
      resolve(turn ? turn.then(join) : join())
    }

    if (declared > settings.maxBodyBytes) return refuse(bodyTooLarge(settings))
    request.on('data', (chunk: Buffer) => {
      size += chunk.length
      if (size > settings.maxBodyBytes) return refuse(bodyTooLarge(settings))
      chunks.push(chunk)
      waitFor(task.reserve(size) ?? (size > SMALL_BYTES ? task.pace(chunk.length * WORK.movedByte) : undefined))
    })
    request.on('end', () => atEndOfTurn(finish))
    request.on('error', () => reject(clientGone()))
    waitFor(task.reserve(declared))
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
    if (end === undefined) {
      response.uncork()
      if (response.writableNeedDrain) await taken(response, 'drain', writeTimeoutMs)
    } else {
      response.end(end)
      if (!response.writableFinished) await taken(response, 'finish', writeTimeoutMs)
    }
  }
}

const byteLengthOf = (reply: Reply) => reply.reduce((sum, piece) => sum + Buffer.byteLength(piece), 0)

/** Serves JSON-RPC posts without the Request and Response objects, which cost more than a warm answer. */
export function createRpcListener(gateway: Gateway): RequestListener {
  const { servePost, settings } = gateway
  return (request, response) => {
    const transport: HttpTransport = {
      signal: new DerivedSignal(() => request.socket.destroyed),
      isStreaming: true,
      read: (task) => readBody(request, task, gateway),
      write(status, headers, reply, isLast) {
        if (!response.headersSent) {
          if (isLast && reply.length) headers['content-length'] = String(byteLengthOf(reply))
          response.writeHead(status, headers)
        }
        // A request that is refused for its key has not been read.
        request.resume()
        if (reply.length) return write(response, reply, isLast, settings)
        response.end()
        return undefined
      },
    }
    servePost(requestInfoOf(request), transport).catch(() => response.destroy())
  }
}
