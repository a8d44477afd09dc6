import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { type WebSocket, WebSocketServer } from 'ws'
import { errorAnswer, parse, type RecordedAnswer, stringify } from './wire.ts'

// Lotus sends its protocol-level errors with HTTP 500.
const PROTOCOL_ERROR = /^{"id":[^,]*,"jsonrpc":"2.0","error":{"code":-32[67]0/

type LotusRequest = { id?: unknown; method: string; params?: unknown[] | null }

/** What stands behind the server: the demo's recording, or a test's chain. */
export interface FakeLotus {
  /** The method is named in full, as `Filecoin.ChainHead`. For ChainNotify the result is the channel's number. */
  answer(method: string, params: unknown[]): RecordedAnswer | Promise<RecordedAnswer>
  head(): unknown
  /** Absent if the head never moves. Returns a function that ends the watching. */
  onHeadChange?(notify: (changes: unknown[]) => void): () => void
}

const envelope = (id: unknown, answer: RecordedAnswer) =>
  `{"id":${JSON.stringify(id ?? null)},"jsonrpc":"2.0",${answer}}`

const UNREADABLE = envelope(null, errorAnswer('Parse error', -32700))

const respond = async (lotus: FakeLotus, { id, method, params }: LotusRequest) =>
  envelope(id, await lotus.answer(method, params ?? []))

/** The response to the text of a request or a batch. */
export async function reply(lotus: FakeLotus, body: string): Promise<string> {
  const request = parse<LotusRequest | LotusRequest[]>(body)
  if (!Array.isArray(request)) return respond(lotus, request)
  return `[${await Promise.all(request.map((call) => respond(lotus, call)))}]`
}

/** Serves Filecoin's native API as Lotus does, over HTTP and WebSocket on the loopback. */
export async function serveLotus(lotus: FakeLotus, port = 0) {
  async function serveHttp(request: IncomingMessage, response: ServerResponse) {
    const body = await text(request)
      .then((received) => reply(lotus, received))
      .catch(() => UNREADABLE)
    response.writeHead(PROTOCOL_ERROR.test(body) ? 500 : 200, { 'content-type': 'application/json' }).end(body)
  }

  function serveSocket(socket: WebSocket) {
    async function receive(message: string) {
      const call = parse<LotusRequest | LotusRequest[]>(message)
      // Lotus leaves a batch on a socket unanswered.
      if (Array.isArray(call) || call.id === undefined) return
      const response = await respond(lotus, call)
      socket.send(response)
      const channel = call.method === 'Filecoin.ChainNotify' && parse<{ result?: number }>(response).result
      if (!channel) return
      const notify = (changes: unknown[]) =>
        socket.send(stringify({ jsonrpc: '2.0', method: 'xrpc.ch.val', params: [channel, changes] }))
      notify([{ Type: 'current', Val: lotus.head() }])
      if (lotus.onHeadChange) socket.on('close', lotus.onHeadChange(notify))
    }
    socket.on('message', (data) => receive(String(data)).catch(() => socket.send(UNREADABLE)))
    socket.on('error', () => socket.terminate())
  }

  const server = createServer(serveHttp).listen(port, '127.0.0.1')
  await once(server, 'listening')
  const sockets = new WebSocketServer({ server }).on('connection', serveSocket)

  async function close() {
    for (const socket of sockets.clients) socket.terminate()
    const closed = new Promise((resolve) => server.close(resolve))
    server.closeAllConnections()
    await closed
  }

  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/rpc/v1`, close }
}
