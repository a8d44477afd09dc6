import type { Gateway } from '../../app.ts'
import { mapInTurns } from '../../chain/context.ts'
import { word } from '../../codec/bytes.ts'
import type { Subscription } from '../../follow/subscriptions/notices.ts'
import { BACKGROUND, laneOf } from '../../limits/index.ts'
import type { Caller } from '../../methods/method.ts'
import { intakeOf } from '../../rpc/index.ts'
import type { SocketSession } from '../../rpc/sockets.ts'
import { CLOSE, RpcError } from '../../support/index.ts'
import { errorResponse } from '../runtime.ts'

export const SOCKET_TABLES = {
  subscriptions: 'CREATE TABLE subscriptions (id TEXT PRIMARY KEY, socket TEXT NOT NULL, json TEXT NOT NULL)',
}

const NORMAL_CLOSURE = 1000
/** In the scheduler's units. */
const WORK = { event: 2000, row: 250 }
/** A client that is alone may have half of these waiting, which is more than one socket's calls. */
const MESSAGES_PER_SOCKET_CALL = 3
/** A Worker cannot send a ping frame. Ethereum's clients ignore a notice for a subscription that is not theirs. */
const PING = `{"jsonrpc":"2.0","method":"eth_subscription","params":{"subscription":"${word(0)}","result":null}}`
/** Of the setting. A socket that hears of every head then needs none. */
const PING_FACTOR = 1.5

/** What the platform keeps with a socket while the object hibernates. Subscriptions would not fit there. */
interface Attachment {
  id: string
  caller: Caller
  /** When something was last sent, as of the last alarm. */
  sentAt?: number
}

interface Peer {
  attachment: Attachment
  sentAt: number
  send(text: string): void
  session: SocketSession
  savedIds: Set<string>
}

/** Lotus's client logs an error for a notice that it has no handler for. It sends pings of its own. */
const speaksEthereum = ({ session }: Peer) => session.subscriptions().some((topic) => !('callId' in topic))

/** The Follower's WebSockets. The platform holds them open, and their sessions are made anew on each waking. */
export interface HibernatingSockets {
  /** A socket's events wait here for their client's turn, in order, before an invocation is made for them. */
  takeTurn(socket: WebSocket): Promise<void> | undefined
  /** The platform cannot be told to stop reading a socket, so a client with too many messages waiting loses it. */
  takesMore(socket: WebSocket): boolean
  /** Cloudflare closes a socket on which nothing is sent, so quiet subscribers are sent something. */
  keepOpen(): void
  accept(caller: Caller): Response
  receive(socket: WebSocket, message: string | ArrayBuffer): Promise<void>
  end(socket: WebSocket): Promise<void>
}

export function createHibernatingSockets(state: DurableObjectState, gateway: Gateway): HibernatingSockets {
  const { sql } = state.storage
  const { sockets } = gateway
  const peers = new Map<WebSocket, Peer>()
  const { scheduler, settings } = gateway.services.chain

  const forget = (id: string) => sql.exec('DELETE FROM subscriptions WHERE id = ?', id)

  function open(socket: WebSocket, attachment: Attachment, saved: Subscription[]) {
    function send(text: string) {
      if (socket.readyState === WebSocket.OPEN) socket.send(text)
      peer.sentAt = Date.now()
    }
    const session = sockets.open(attachment.caller, { send, close: (code, why) => socket.close(code, why) }, saved)
    const savedIds = new Set<string>(saved.map(({ id }) => id))
    const peer: Peer = { attachment, sentAt: attachment.sentAt ?? 0, send, session, savedIds }
    peers.set(socket, peer)
  }

  const clientOf = (socket: WebSocket) => peers.get(socket)?.attachment.caller.client ?? ''

  function save(peer: Peer) {
    const subscriptions = peer.session.subscriptions()
    const ids = new Set<string>(subscriptions.map(({ id }) => id))
    for (const id of peer.savedIds) if (!ids.has(id)) forget(id)
    for (const subscription of subscriptions.filter(({ id }) => !peer.savedIds.has(id))) {
      sql.exec(
        'INSERT INTO subscriptions VALUES (?, ?, ?)',
        subscription.id,
        peer.attachment.id,
        JSON.stringify(subscription),
      )
    }
    peer.savedIds = ids
  }

  /** A deploy drops every socket without an event, and so leaves rows that are nobody's. */
  function restore() {
    const live = state.getWebSockets().filter(({ readyState }) => readyState === WebSocket.OPEN)
    const attached = live.map((socket) => ({ socket, attachment: socket.deserializeAttachment() as Attachment }))
    const saved = new Map(attached.map(({ attachment }) => [attachment.id, [] as Subscription[]]))
    const rows = sql.exec<{ id: string; socket: string; json: string }>('SELECT * FROM subscriptions ORDER BY rowid')
    for (const { id, socket, json } of rows.toArray()) {
      const own = saved.get(socket)
      if (own) own.push(JSON.parse(json))
      else forget(id)
    }
    for (const { socket, attachment } of attached) open(socket, attachment, saved.get(attachment.id) ?? [])
  }

  restore()

  return {
    takeTurn: (socket) => gateway.rpc.paceIntake(clientOf(socket), WORK.event),
    takesMore(socket) {
      // All that was sent before a socket was closed still arrives.
      if (socket.readyState !== WebSocket.OPEN) return false
      const own = scheduler.queue.sizeOf(laneOf(intakeOf(clientOf(socket))))
      if (!own || own + scheduler.queue.size <= MESSAGES_PER_SOCKET_CALL * settings.maxSocketCalls) return true
      socket.close(CLOSE.tryLater, 'too many messages are waiting for their answers (max-socket-calls)')
      return false
    },
    keepOpen() {
      for (const [socket, peer] of peers) {
        if (!peer.savedIds.size) continue
        if (Date.now() - peer.sentAt >= PING_FACTOR * settings.pingMs && speaksEthereum(peer)) peer.send(PING)
        if (peer.sentAt === peer.attachment.sentAt) continue
        peer.attachment.sentAt = peer.sentAt
        socket.serializeAttachment(peer.attachment)
      }
    },
    accept(caller) {
      try {
        sockets.checkRoom(caller)
      } catch (error) {
        if (error instanceof RpcError) return errorResponse(429, error)
        throw error
      }
      const { 0: client, 1: socket } = new WebSocketPair()
      const attachment = { id: crypto.randomUUID(), caller, sentAt: Date.now() }
      state.acceptWebSocket(socket)
      socket.serializeAttachment(attachment)
      open(socket, attachment, [])
      return new Response(null, { status: 101, webSocket: client })
    },
    async receive(socket, message) {
      const peer = peers.get(socket)
      if (!peer) return
      await peer.session.receive(typeof message === 'string' ? message : new Uint8Array(message))
      save(peer)
    },
    async end(socket) {
      // A client waits for its closing frame to be answered.
      if (socket.readyState !== WebSocket.CLOSED) socket.close(NORMAL_CLOSURE)
      const peer = peers.get(socket)
      if (!peer) return
      peers.delete(socket)
      peer.session.end()
      const ids = [...peer.savedIds]
      peer.savedIds.clear()
      await mapInTurns(scheduler, BACKGROUND, ids, WORK.row, forget)
    },
  }
}
