import { once } from 'node:events'
import { type IncomingMessage, type Server, STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import { WebSocket, WebSocketServer } from 'ws'
import type { Gateway } from '../app.ts'
import type { Caller } from '../methods/method.ts'
import { bodyTooLarge } from '../rpc/auth.ts'
import { statusOf } from '../rpc/http.ts'
import { failure, replyToText } from '../rpc/reply.ts'
import { READ_BYTES, type SocketSession } from '../rpc/sockets.ts'
import { CLOSE, ignore, RpcError, type Socket } from '../support/index.ts'
import { requestInfoOf } from './http.ts'

/** How long a client has to read a closing frame and answer it. */
const CLOSE_TIMEOUT_MS = 10_000
/** Of a client's ping or pong, which is no part of a message. */
const CONTROL_HEADER_BYTES = 6

function turnAway(stream: Duplex, error: RpcError) {
  const status = statusOf(error)
  const body = replyToText(failure('null', error))
  const headers = ['connection: close', 'content-type: application/json', `content-length: ${Buffer.byteLength(body)}`]
  stream.on('error', ignore)
  stream.end([`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...headers, '', body].join('\r\n'), () => stream.destroy())
}

/** Java and curl offer HTTP/2 on plain posts, which Node takes for upgrades. They are read again without the offer. */
function declineUpgrade(server: Server, { method, url, headers }: IncomingMessage, stream: Duplex, head: Buffer) {
  const lines = Object.entries(headers).flatMap(([name, value]) => (name === 'upgrade' ? [] : `${name}: ${value}`))
  const request = [`${method} ${url} HTTP/1.1`, ...lines, '', ''].join('\r\n')
  stream.unshift(Buffer.concat([Buffer.from(request, 'latin1'), head]))
  server.emit('connection', stream)
}

/** A turn's first message leaves at once, and all the rest in one write. */
function adapt(webSocket: WebSocket, stream: Duplex): Socket {
  const uncork = () => stream.uncork()
  let draining: Promise<void> | undefined

  function sendFragment(data: string | Uint8Array, fin: boolean) {
    if (!fin) cork()
    webSocket.send(data, { binary: false, fin })
    cork()
  }

  function cork() {
    if (stream.writableCorked) return
    stream.cork()
    process.nextTick(uncork)
  }

  function drained(resolve: () => void) {
    function done() {
      stream.off('drain', done).off('close', done)
      draining = undefined
      resolve()
    }
    stream.on('drain', done).on('close', done)
  }

  return {
    send: (text) => sendFragment(text, true),
    sendFragment,
    close: (code, reason) => webSocket.close(code, reason),
    backPressure() {
      if (stream.writableNeedDrain) draining ??= new Promise(drained)
      return draining
    },
  }
}

/** Serves WebSockets on the server. Returns a function that closes them all, each after its calls in flight. */
export function acceptSockets(server: Server, gateway: Gateway): () => Promise<void> {
  const { settings, auth, services, sockets } = gateway
  const peers = new Map<WebSocket, { session: SocketSession; isSilent: boolean; isReading: boolean }>()

  /** The library closes a socket whose message is too large, but gives no reason. */
  class ExplainingSocket extends WebSocket {
    override close(code?: number, reason?: string | Buffer) {
      super.close(code, code === CLOSE.tooLarge ? bodyTooLarge(settings).message : reason)
    }
  }
  const options = { noServer: true, clientTracking: false, closeTimeout: CLOSE_TIMEOUT_MS }
  const upgrader = new WebSocketServer({ ...options, maxPayload: settings.maxBodyBytes, WebSocket: ExplainingSocket })

  function serve(webSocket: WebSocket, stream: Duplex, caller: Caller) {
    const session = sockets.open(caller, adapt(webSocket, stream))
    const peer = { session, isSilent: false, isReading: false }
    peers.set(webSocket, peer)
    // With this listener, the library gets only the bytes that are read here.
    stream.on('readable', async () => {
      if (peer.isReading) return
      peer.isReading = true
      while (stream.readableLength && !stream.destroyed) {
        const size = Math.min(stream.readableLength, READ_BYTES)
        const room = session.beforeRead(size)
        if (room) await room
        stream.read(size)
      }
      // An empty read asks for more, or lets the stream end.
      stream.read(0)
      peer.isSilent = peer.isReading = false
    })
    // When a connection breaks, the library delivers at once all that has not been read.
    webSocket.on('message', (data: Buffer) => !stream.destroyed && session.receive(data))
    for (const event of ['ping', 'pong'])
      webSocket.on(event, ({ length }: Buffer) => session.beforeRead(-length - CONTROL_HEADER_BYTES))
    // The library answers pings itself, past the session's bound.
    webSocket.on('ping', () => {
      if (webSocket.bufferedAmount > settings.maxSocketBufferBytes) webSocket.terminate()
    })
    // After an error the library closes the socket itself.
    webSocket.on('error', ignore)
    webSocket.on('close', () => {
      peers.delete(webSocket)
      session.end()
    })
  }

  server.on('upgrade', (request: IncomingMessage, stream: Duplex, head: Buffer) => {
    if (request.headers.upgrade?.toLowerCase() !== 'websocket') return declineUpgrade(server, request, stream, head)
    try {
      const caller = auth.authenticate(requestInfoOf(request))
      sockets.checkRoom(caller)
      upgrader.handleUpgrade(request, stream, head, (webSocket) => serve(webSocket, stream, caller))
    } catch (error) {
      if (!(error instanceof RpcError)) throw error
      turnAway(stream, error)
    }
  })

  function ping() {
    for (const [webSocket, peer] of peers) {
      // Its pong is not read while its message waits for memory.
      if (peer.isReading) continue
      if (peer.isSilent) webSocket.terminate()
      else webSocket.ping()
      peer.isSilent = true
    }
  }

  // A new head is announced at once. The timer is for the pool, and for trying again after a failure.
  const { tick } = services.follow.hub
  const stopListening = services.chain.head.onChange(tick)
  const timers = [setInterval(tick, settings.pollMs).unref(), setInterval(ping, settings.pingMs).unref()]

  return async () => {
    upgrader.close()
    stopListening()
    for (const timer of timers) clearInterval(timer)
    const closings = [...peers.keys()].map((webSocket) => once(webSocket, 'close').catch(ignore))
    for (const { session } of peers.values()) session.drain()
    const deadline = setTimeout(() => {
      for (const webSocket of peers.keys()) webSocket.terminate()
    }, settings.drainMs)
    await Promise.all(closings)
    clearTimeout(deadline)
  }
}
