import { deferred, type HttpReply, LimitError, type Runtime } from '../../support/index.ts'
import type { Endpoint } from '../endpoint.ts'
import type { NodeRequest } from './reply.ts'
import { connect, type NodeSocket } from './socket.ts'
import { TransportError, toTransportError } from './transport-error.ts'

type Read<T> = (reply: HttpReply) => Promise<T>

/** One of the endpoint's URLs, over HTTP or over a WebSocket. */
interface Target {
  url: string
  isSocket: boolean
}

export interface Transport {
  /** Sends one request, or several as a batch, and has `read` make sense of the reply within the time given. */
  exchange<T>(requests: NodeRequest[], timeoutMs: number, read: Read<T>): Promise<T>
  /** Whether the API was found over HTTP at /rpc/v1, beside which /rpc/v2 would be. */
  mayHaveV2(): boolean
  /** Opens a WebSocket of the caller's own, where the runtime has them. */
  openSocket(onNotice: (method: string) => void): NodeSocket | undefined
  /** Fails every exchange that has begun. */
  abandon(failure: TransportError): void
}

const V1_PATH = /\/rpc\/v1(?=\?|$)/
const NO_HEADERS = { get: () => null }

const joined = (texts: string[]) => (texts.length === 1 ? String(texts[0]) : `[${texts.join(',')}]`)

async function* inOneChunk(text: string) {
  yield new TextEncoder().encode(text)
}

/** Whether a server is there but the API is not, so that another path may do. */
function isWrongPath({ kind, details: { status } }: TransportError) {
  return kind === 'broken' && status !== undefined && status < 500
}

/**
 * Even a ws(s) upstream is asked over HTTP if its port serves that, as Lotus's and Forest's do: only there are batches
 * answered and large answers read as they arrive.
 */
export function createTransport(endpoint: Endpoint, runtime: Runtime): Transport {
  const { openSocket } = runtime
  const headers = { 'content-type': 'application/json', ...endpoint.headers }
  const kinds = endpoint.isSocket && openSocket ? [false, true] : [false]
  const targets = kinds.flatMap((isSocket) => endpoint.urls.map((url): Target => ({ url, isSocket })))
  const underWay = new Set<(failure: TransportError) => void>()
  let known: Target | undefined
  let shared: { url: string; socket: NodeSocket } | undefined

  async function overSocket(url: string, requests: NodeRequest[], signal: AbortSignal): Promise<HttpReply> {
    if (shared?.url !== url || shared.socket.isClosed()) {
      shared?.socket.close()
      shared = openSocket && { url, socket: connect(openSocket, url, endpoint.headers) }
    }
    const { socket } = shared as { socket: NodeSocket }
    const texts = await Promise.all(requests.map((request) => socket.ask(request, signal)))
    return { status: 200, headers: NO_HEADERS, body: inOneChunk(joined(texts)) }
  }

  async function send({ url, isSocket }: Target, requests: NodeRequest[], signal: AbortSignal): Promise<HttpReply> {
    try {
      if (isSocket) return await overSocket(url, requests, signal)
      const body = joined(requests.map(({ text }) => text))
      const address = requests[0]?.isV2 ? url.replace(V1_PATH, '/rpc/v2') : url
      // A redirect is not followed, as it would take the token elsewhere.
      return await runtime.fetch(address, { method: 'POST', headers, body, signal, redirect: 'manual' })
    } catch (error) {
      throw error instanceof LimitError || error instanceof TransportError ? error : toTransportError(error)
    }
  }

  async function findTarget<T>(attempt: (target: Target) => Promise<T>, signal: AbortSignal): Promise<T> {
    const failures: TransportError[] = []
    for (const target of targets) {
      if (signal.aborted || (!target.isSocket && !failures.every(isWrongPath))) continue
      try {
        const value = await attempt(target)
        known = target
        return value
      } catch (error) {
        if (!(error instanceof TransportError) || error.kind === 'throttled') throw error
        failures.push(error)
      }
    }
    throw failures[0]
  }

  async function exchange<T>(requests: NodeRequest[], timeoutMs: number, read: Read<T>): Promise<T> {
    const controller = new AbortController()
    const { promise: stopped, reject: stop } = deferred<never>()
    const timer = setTimeout(
      () => stop(new TransportError('timeout', `no answer within ${timeoutMs / 1000} s`, { code: 'network' })),
      timeoutMs,
    )
    underWay.add(stop)
    const attempt = async (target: Target) => read(await send(target, requests, controller.signal))
    // Once a socket has closed, HTTP gets another chance.
    if (known?.isSocket && shared?.socket.isClosed()) known = undefined
    try {
      return await Promise.race([known ? attempt(known) : findTarget(attempt, controller.signal), stopped])
    } catch (error) {
      controller.abort()
      throw error
    } finally {
      clearTimeout(timer)
      underWay.delete(stop)
    }
  }

  return {
    exchange,
    mayHaveV2: () => known?.isSocket === false && V1_PATH.test(known.url),
    openSocket: (onNotice) =>
      known && openSocket && connect(openSocket, endpoint.socketUrl ?? known.url, endpoint.headers, onNotice),
    abandon(failure) {
      for (const stop of underWay) stop(failure)
      shared?.socket.close()
    },
  }
}
