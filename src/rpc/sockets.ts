import type { Subscription } from '../follow/subscriptions/feed.ts'
import type { Caller, Services } from '../methods/method.ts'
import type { Settings } from '../settings/index.ts'
import { CLOSE, CODE, type Connection, RpcError, type Socket } from '../support/index.ts'
import { bodyTooLarge } from './auth.ts'
import type { Dispatcher } from './index.ts'
import { batchOf, failure, type Reply, replyToText } from './reply.ts'
import { parseRequest, type RpcCall } from './request.ts'

export interface Outbox extends Socket {
  isOpen(): boolean
  /** For a socket that has been closed from the other end. */
  end(): void
  /** The connection for one message's calls. Its notifications wait until `release`, when the answer is out. */
  hold(): { connection: Connection; release(): void }
}

/** All that is sent on a socket, within a bound. `onEnd` is called once, as soon as nothing more will be sent. */
function createOutbox(socket: Socket, { maxSocketBufferBytes }: Settings, onEnd: () => void): Outbox {
  let isOpen = true
  let heldBytes = 0

  function end() {
    if (!isOpen) return
    isOpen = false
    onEnd()
  }

  function close(code: number, reason: string) {
    if (!isOpen) return
    end()
    socket.close(code, reason)
  }

  /** Only what is already waiting counts, so that one large answer still reaches a client that keeps up. */
  function hasRoom() {
    if (isOpen && heldBytes + (socket.unsent?.() ?? 0) > maxSocketBufferBytes) {
      close(CLOSE.policy, `reading too slowly: over ${maxSocketBufferBytes} bytes are unsent (max-socket-buffer-bytes)`)
    }
    return isOpen
  }

  function send(text: string) {
    if (hasRoom()) socket.send(text)
  }

  function hold() {
    let held: string[] | undefined = []
    function notify(text: string) {
      if (!held) return send(text)
      if (!hasRoom()) return
      held.push(text)
      heldBytes += text.length
    }
    function release() {
      for (const text of held ?? []) {
        heldBytes -= text.length
        send(text)
      }
      held = undefined
    }
    return { connection: { socket: outbox, notify }, release }
  }

  const outbox: Outbox = { send, close, end, hold, isOpen: () => isOpen }
  return outbox
}

/** JSON-RPC on one WebSocket, whatever the runtime. */
export interface SocketSession {
  /** Answers a message on the socket. It never rejects. */
  receive(data: string | Uint8Array): Promise<void>
  subscriptions(): Subscription[]
  /** Takes no more calls, and closes the socket once those in flight are answered. */
  drain(): void
  /** For when the socket has closed. */
  end(): void
}

interface SocketServices {
  settings: Settings
  services: Services
  rpc: Dispatcher
}

const SHUTTING_DOWN = 'the gateway is shutting down'

/** A message that is not a request counts as one call, and gets its error from the dispatcher. */
function callsIn(data: string | Uint8Array, settings: Settings): RpcCall | RpcCall[] {
  try {
    return parseRequest(data, settings)
  } catch (error) {
    return { id: 'null', invalid: error as RpcError }
  }
}

function refuse(request: RpcCall | RpcCall[], error: RpcError): Reply {
  const refuseOne = ({ id }: RpcCall) => (id === undefined ? [] : failure(id, error))
  return Array.isArray(request) ? batchOf(request.map(refuseOne)) : refuseOne(request)
}

/** The sockets of one process or Durable Object. */
export function createSockets({ settings, services, rpc }: SocketServices) {
  const { maxSocketsPerClient, maxSocketCalls, maxBodyBytes } = settings
  const { hub } = services.follow
  const perClient = new Map<string, number>()

  function count(client: string, change: number) {
    const open = (perClient.get(client) ?? 0) + change
    if (open) perClient.set(client, open)
    else perClient.delete(client)
  }

  /** Throws if the client may not open another socket. */
  function checkRoom({ client }: Caller): void {
    if ((perClient.get(client) ?? 0) < maxSocketsPerClient) return
    const limit = `${maxSocketsPerClient} for each client (max-sockets-per-client)`
    throw new RpcError(CODE.limitExceeded, `too many sockets: the limit is ${limit}`)
  }

  /** `saved` are the subscriptions that the socket had before its runtime went to sleep. */
  function open(caller: Caller, socket: Socket, saved: readonly Subscription[] = []): SocketSession {
    const outbox = createOutbox(socket, settings, unsubscribeAll)
    const subscriptions = () => hub.subscriptionsOf(outbox)
    let [inFlight, isDraining, isCounted] = [0, false, true]

    function unsubscribeAll() {
      for (const { id } of subscriptions()) hub.unsubscribe(outbox, id)
    }

    function send(reply: Reply) {
      if (reply.length) outbox.send(replyToText(reply))
    }

    function closeIfDrained() {
      if (isDraining && !inFlight) outbox.close(CLOSE.goingAway, SHUTTING_DOWN)
    }

    function refusalOf(calls: number): RpcError | undefined {
      if (isDraining) return new RpcError(CODE.unavailable, SHUTTING_DOWN)
      if (inFlight + calls <= maxSocketCalls) return undefined
      const limit = `${maxSocketCalls} on one socket (max-socket-calls)`
      return new RpcError(CODE.limitExceeded, `too many calls in flight: the limit is ${limit}`)
    }

    async function receive(data: string | Uint8Array) {
      if (data.length > maxBodyBytes) outbox.close(CLOSE.tooLarge, bodyTooLarge(settings).message)
      if (!outbox.isOpen()) return
      const request = callsIn(data, settings)
      const calls = Array.isArray(request) ? request.length : 1
      const refusal = refusalOf(calls)
      if (refusal) return send(refuse(request, refusal))

      const { connection, release } = outbox.hold()
      inFlight += calls
      send(await rpc.answer(data, { ...caller, connection, isGone: () => !outbox.isOpen() }))
      inFlight -= calls
      release()
      // The socket may have closed while this message was subscribing.
      if (!outbox.isOpen()) unsubscribeAll()
      closeIfDrained()
    }

    count(caller.client, 1)
    for (const subscription of saved) hub.attach({ socket: outbox, notify: outbox.send }, subscription)

    return {
      receive,
      subscriptions,
      drain() {
        isDraining = true
        closeIfDrained()
      },
      end() {
        outbox.end()
        if (isCounted) count(caller.client, -1)
        isCounted = false
      },
    }
  }

  return { checkRoom, open }
}
