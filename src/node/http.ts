import { randomUUID } from 'node:crypto'
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Gateway } from '../app.ts'
import { bodyTooLarge, HttpError, type RequestInfo } from '../rpc/auth.ts'
import { failure, type Reply } from '../rpc/reply.ts'

export function requestInfoOf({ url = '/', headers, socket }: IncomingMessage): RequestInfo {
  const query = url.indexOf('?')
  return {
    path: query < 0 ? url : url.slice(0, query),
    peer: socket.remoteAddress,
    header: (name) => headers[name]?.toString(),
  }
}

function write(response: ServerResponse, status: number, headers: string[], reply: Reply) {
  if (!reply.length) return void response.writeHead(204, headers).end()
  const length = reply.reduce((sum, piece) => sum + Buffer.byteLength(piece), 0)
  headers.push('content-type', 'application/json', 'content-length', String(length))
  response.writeHead(status, headers)
  response.cork()
  for (const piece of reply.slice(0, -1)) response.write(piece)
  response.end(reply.at(-1))
}

/** Waking a reader costs more than a warm answer. Writing a turn's answers together wakes a proxy once for all of them. */
function createTurnQueue(): (task: () => void) => void {
  const tasks: (() => void)[] = []
  function flush() {
    for (const task of tasks.splice(0)) task()
  }
  return (task) => {
    if (tasks.push(task) === 1) setImmediate(flush)
  }
}

/** Serves JSON-RPC posts as the Hono app does, without the Request and Response objects that cost more than a warm answer. */
export function createRpcListener({ auth, rpc, settings }: Gateway): RequestListener {
  const idPrefix = randomUUID().slice(0, 8)
  const atEndOfTurn = createTurnQueue()
  let requests = 0

  return (request, response) => {
    const requestId = `${idPrefix}-${++requests}`
    const headers = ['x-request-id', requestId]
    const origin = auth.allowOrigin(request.headers.origin)
    if (origin) headers.push('access-control-allow-origin', origin)
    if (origin !== '*') headers.push('vary', 'Origin')

    // The rest of the body is read and dropped, since a client that is still sending would not see the refusal.
    function refuse(error: HttpError) {
      request.removeAllListeners('data').removeAllListeners('end').resume()
      write(response, error.status, headers, failure('null', error))
    }

    try {
      const { dialect, client } = auth.authenticate(requestInfoOf(request))
      const caller = { dialect, client, isGone: () => request.socket.destroyed }
      if (Number(request.headers['content-length']) > settings.maxBodyBytes) throw bodyTooLarge(settings)
      const chunks: Buffer[] = []
      let size = 0
      request.on('data', (chunk: Buffer) => {
        size += chunk.length
        if (size > settings.maxBodyBytes) refuse(bodyTooLarge(settings))
        else chunks.push(chunk)
      })
      request.on('end', async () => {
        const body = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)
        const reply = await rpc.answer(body, caller, requestId)
        atEndOfTurn(() => write(response, 200, headers, reply))
      })
    } catch (error) {
      if (!(error instanceof HttpError)) throw error
      refuse(error)
    }
  }
}
