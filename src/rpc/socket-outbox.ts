import type { Settings } from '../settings/index.ts'
import { CLOSE, type Connection, type Socket } from '../support/connection.ts'

export interface Outbox extends Socket {
  isOpen(): boolean
  /** For a socket that has been closed from the other end. */
  end(): void
  /** The connection for one message's calls. Its notifications wait until `release`, when the answer is out. */
  hold(): { connection: Connection; release(): void }
}

/** All that is sent on a socket, within a bound. `onEnd` is called once, as soon as nothing more will be sent. */
export function createOutbox(socket: Socket, { maxSocketBufferBytes }: Settings, onEnd: () => void): Outbox {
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
