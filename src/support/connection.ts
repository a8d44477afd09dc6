/** A client's open WebSocket, as each runtime offers it. */
export interface Connection {
  send(text: string): void
  close(code: number, reason: string): void
}
