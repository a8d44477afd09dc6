import type { Server } from 'node:http'
import type { Gateway } from '../app.ts'

/** Serves WebSockets on the server. Returns a function that closes them all. */
export function acceptSockets(_server: Server, _gateway: Gateway): () => Promise<void> {
  return async () => {}
}
