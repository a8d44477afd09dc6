import type { Gateway } from '../../app.ts'
import type { Subscription } from '../../follow/subscriptions/notices.ts'
import { createScheduler, mapInTurns } from '../../limits/index.ts'
import type { Caller } from '../../methods/method.ts'
import { createSockets, type SocketSession } from '../../rpc/sockets.ts'
import { RpcError } from '../../support/index.ts'
import { errorResponse } from '../runtime.ts'

export const SOCKET_TABLES = {
  subscriptions: 'CREATE TABLE subscriptions (id TEXT PRIMARY KEY, socket TEXT NOT NULL, json TEXT NOT NULL)',
}

const NORMAL_CLOSURE = 1000
/** In the scheduler's units. */
const WORK_PER_ROW = 250

/** What the platform keeps with a socket while the object hibernates. Subscriptions would not fit there. */
interface Attachment {
  id: string
  caller: Caller
}

interface Peer {
  id: string
  client: string
  session: SocketSession
  savedIds: Set<string>
}

/** The Follower's WebSockets. The platform holds them open, and their sessions are made anew on each waking. */
export function createHibernatingSockets(state: DurableObjectState, gateway: Gateway) {
  const { sql } = state.storage
  const sockets = createSockets(gateway)
  const peers = new Map<WebSocket, Peer>()
  const scheduler = createScheduler(gateway.services.chain.runtime)

  const forget = (id: string) => sql.exec('DELETE FROM subscriptions WHERE id = ?', id)

  function open(socket: WebSocket, { id, caller }: Attachment, saved: Subscription[]) {
    const send = (text: string) => socket.readyState === WebSocket.OPEN && socket.send(text)
    const session = sockets.open(caller, { send, close: (code, reason) => socket.close(code, reason) }, saved)
    peers.set(socket, { id, client: caller.client, session, savedIds: new Set(saved.map(({ id }) => id)) })
  }

  function save(peer: Peer) {
    const subscriptions = peer.session.subscriptions()
    const ids = new Set<string>(subscriptions.map(({ id }) => id))
    for (const id of peer.savedIds) if (!ids.has(id)) forget(id)
    for (const subscription of subscriptions.filter(({ id }) => !peer.savedIds.has(id))) {
      sql.exec('INSERT INTO subscriptions VALUES (?, ?, ?)', subscription.id, peer.id, JSON.stringify(subscription))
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
    clientOf: (socket: WebSocket): string => peers.get(socket)?.client ?? '',
    accept(caller: Caller): Response {
      try {
        sockets.checkRoom(caller)
      } catch (error) {
        if (error instanceof RpcError) return errorResponse(429, error)
        throw error
      }
      const { 0: client, 1: socket } = new WebSocketPair()
      const attachment = { id: crypto.randomUUID(), caller }
      state.acceptWebSocket(socket)
      socket.serializeAttachment(attachment)
      open(socket, attachment, [])
      return new Response(null, { status: 101, webSocket: client })
    },
    async receive(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
      const peer = peers.get(socket)
      if (!peer) return
      await peer.session.receive(typeof message === 'string' ? message : new Uint8Array(message))
      save(peer)
    },
    async end(socket: WebSocket): Promise<void> {
      // A client waits for its closing frame to be answered.
      if (socket.readyState !== WebSocket.CLOSED) socket.close(NORMAL_CLOSURE)
      const peer = peers.get(socket)
      if (!peer) return
      peers.delete(socket)
      peer.session.end()
      const ids = [...peer.savedIds]
      peer.savedIds.clear()
      await mapInTurns(scheduler, ids, WORK_PER_ROW, forget)
    },
  }
}
