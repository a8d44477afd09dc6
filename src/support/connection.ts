/** A client's open WebSocket, as each runtime offers it. */
export interface Socket {
  send(text: string): void
  close(code: number, reason: string): void
  /** The bytes that are still waiting to be sent, where the runtime can tell. */
  unsent?(): number
}

/** What a call knows of the WebSocket that it came on. */
export interface Connection {
  socket: Socket
  /** Sends on the socket, but never ahead of the call's own answer. */
  notify(text: string): void
}

/** The codes of RFC 6455 with which the gateway closes a socket. */
export const CLOSE = { goingAway: 1001, policy: 1008, tooLarge: 1009, failed: 1011 } as const
