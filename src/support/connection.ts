/** A client's open WebSocket, as each runtime offers it. */
export interface Socket {
  send(text: string): void
  close(code: number, reason: string): void
  /** Where the runtime can send a message in fragments. */
  sendFragment?(data: string | Uint8Array, isLast: boolean): void
  /** Where the runtime can tell: a promise while the client has yet to read what was sent. It never rejects. */
  backPressure?(): Promise<void> | undefined
}

/** The same object for all the calls on one WebSocket. */
export type SocketHandle = Pick<Socket, 'close'> & { client: string }

/** What a call knows of the WebSocket that it came on. */
export interface Connection {
  socket: SocketHandle
  /** Sends on the socket, but never ahead of the call's own answer. */
  notify(text: string): void
}

/** The codes of RFC 6455 with which the gateway closes a socket. */
export const CLOSE = { goingAway: 1001, policy: 1008, tooLarge: 1009, failed: 1011, tryLater: 1013 } as const
