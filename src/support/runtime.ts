import type { Timelines } from './timeline.ts'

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

type LogLine = (fields: Record<string, unknown>, message: string) => void

export type Logger = Record<'debug' | 'info' | 'warn' | 'error', LogLine>

/** Only `unavailable` and `internal` are failures of the service. */
export type ErrorKind = 'revert' | 'invalid' | 'refused' | 'missing' | 'limited' | 'unavailable' | 'internal'

export interface CallDetails {
  kind: ErrorKind | undefined
  /** The name of the caller's API key. */
  key: string | undefined
  cost: number
}

/** Where measurements go. Every label comes from a fixed set or from the operator, never from a client. */
export interface Meter {
  call(method: string, outcome: 'ok' | 'error', seconds: number, details: CallDetails): void
  cache(namespace: string, source: 'memory' | 'shared' | 'miss'): void
  upstream(upstream: string, method: string, outcome: string, seconds: number): void
}

/** The part of the standard WebSocket that the gateway uses towards a node. */
export interface UpstreamSocket {
  send(text: string): void
  close(): void
  addEventListener(type: 'open' | 'close' | 'error', listener: () => void): void
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void
}

/** The part of the standard Response that the gateway reads. */
export interface HttpReply {
  status: number
  headers: { get(name: string): string | null }
  body: AsyncIterable<Uint8Array> | null
}

/** What differs between Node, Workers and tests. `log`, `meter`, `fetch` and `openSocket` are meant for users. */
export interface Runtime {
  log: Logger
  meter: Meter
  fetch(url: string, init: RequestInit): Promise<HttpReply>
  openSocket?(url: string, headers: Record<string, string>): UpstreamSocket
  /**
   * Lets work that other requests may share outlive the request that began it. The promise never rejects. If the
   * platform is about to drop the request all the same, `cancel` is called, and must end the work.
   */
  keepAlive(work: Promise<unknown>, cancel?: (reason: Error) => void): void
  /** The invocation that I/O is charged to, where each has a budget. Calls of different scopes never share a batch. */
  scope(): object | undefined
  /** Resolves after the I/O that is ready has been served. `workedMs` is about how long the caller has computed. */
  nextTurn(workedMs?: number): Promise<void>
  /** No request's body is longer than it declares, so it can be read in one piece, which is far cheaper on Workers. */
  enforcesContentLength?: boolean
  timelines?: Timelines
}

export const ignore = (): undefined => undefined

export const defaultRuntime: Runtime = {
  log: {
    debug: ignore,
    info: ignore,
    warn: (fields, message) => console.warn(message, fields),
    error: (fields, message) => console.error(message, fields),
  },
  meter: { call: ignore, cache: ignore, upstream: ignore },
  fetch: (url, init) => fetch(url, init),
  keepAlive: ignore,
  scope: ignore,
  nextTurn: () => new Promise((resolve) => setTimeout(resolve)),
}
