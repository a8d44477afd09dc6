import type { Runtime } from '../../support/index.ts'
import type { NodeRequest } from './reply.ts'
import { TransportError } from './transport-error.ts'

export interface NodeSocket {
  /** Resolves to the text of the response. */
  ask(request: NodeRequest, signal?: AbortSignal): Promise<string>
  isClosed(): boolean
  close(): void
}

type Opener = NonNullable<Runtime['openSocket']>

interface PendingCall {
  resolve(text: string): void
  reject(failure: TransportError): void
}

function parse(text: string): { id?: unknown; method?: unknown } {
  try {
    return JSON.parse(text) ?? {}
  } catch {
    return {}
  }
}

/** One WebSocket to a node, at the address of an http(s) URL. `onNotice` gets the method of each notification. */
export function connect(
  open: Opener,
  url: string,
  headers: Record<string, string>,
  onNotice?: (method: string) => void,
): NodeSocket {
  const socket = open(url.replace(/^http/, 'ws'), headers)
  const waiting = new Map<unknown, PendingCall>()
  const opened = new Promise<void>((resolve) => socket.addEventListener('open', () => resolve()))
  const lost = () => new TransportError('broken', 'its WebSocket is closed')
  let isClosed = false

  function close() {
    if (isClosed) return
    isClosed = true
    socket.close()
    for (const { reject } of waiting.values()) reject(lost())
    waiting.clear()
  }

  function receive(text: string) {
    const { id, method } = parse(text)
    if (typeof method === 'string') return onNotice?.(method)
    // What cannot be matched to a call was meant for one of them, which would otherwise wait in vain.
    if (typeof id !== 'number') return close()
    waiting.get(id)?.resolve(text)
    waiting.delete(id)
  }

  socket.addEventListener('close', close)
  socket.addEventListener('error', close)
  socket.addEventListener('message', ({ data }) => receive(String(data)))

  async function send(text: string) {
    await opened
    try {
      if (!isClosed) socket.send(text)
    } catch {
      close()
    }
  }

  const ask: NodeSocket['ask'] = ({ id, text }, signal) =>
    new Promise((resolve, reject) => {
      if (isClosed) return reject(lost())
      waiting.set(id, { resolve, reject })
      void send(text)
      signal?.addEventListener('abort', () => {
        if (waiting.delete(id)) void send(JSON.stringify({ jsonrpc: '2.0', method: 'xrpc.cancel', params: [id] }))
        reject(lost())
      })
    })

  return { ask, isClosed: () => isClosed, close }
}
