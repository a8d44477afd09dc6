import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { type WebSocket, WebSocketServer } from 'ws'
import { createLotus } from './lotus.ts'
import { loadRecording } from './recording.ts'
import {
  errorAnswer,
  type HeadChange,
  type LotusCid,
  type Profile,
  parse,
  type RecordedAnswer,
  result,
  stringify,
} from './wire.ts'

const RECORDING = new URL('../../../recording/native.jsonl.br', import.meta.url)

// Lotus sends its protocol-level errors with HTTP 500.
const PROTOCOL_ERROR = /^{"id":[^,]*,"jsonrpc":"2.0","error":{"code":-32[67]0/

type LotusRequest = { id?: unknown; method: string; params?: unknown[] | null }

type Override = { result: unknown } | { error: { code: number; message: string; data?: unknown } } | undefined

export type ReplayOptions = {
  port?: number
  profile?: Profile
  /** How many epochs the finalized tipset is behind the head. */
  finality?: number
  /** Milliseconds before each answer. */
  delay?: number
  file?: string | URL
  /** Answers a call, named in full as `Filecoin.ChainHead`, in the recording's place. Undefined leaves it to the recording. */
  intercept?: (method: string, params: unknown[]) => Override | Promise<Override>
}

const envelope = (id: unknown, answer: RecordedAnswer) =>
  `{"id":${JSON.stringify(id ?? null)},"jsonrpc":"2.0",${answer}}`

const UNREADABLE = envelope(null, errorAnswer('Parse error', -32700))

/** Serves Filecoin's native API from a recording of a real Lotus, over HTTP and WebSocket on the loopback. */
export async function startReplayNode(options: ReplayOptions = {}) {
  const { port = 0, profile = 'full', finality = 900, delay = 0, file = RECORDING, intercept } = options
  const lotus = createLotus(loadRecording(file), profile, finality)
  const watchers = new Set<(changes: HeadChange[]) => void>()
  const calls = new Map<string, number>()

  /** Moves the head to a height of the final chain, or to any recorded tipset by its key. */
  function setHead(target: number | LotusCid[]) {
    const changes = lotus.setHead(target)
    if (changes.length) for (const notify of watchers) notify(changes)
  }

  /** The number of calls by method since the last time this was asked. */
  function takeCalls() {
    const taken = Object.fromEntries(calls)
    calls.clear()
    return taken
  }

  async function intercepted({ method, params }: LotusRequest) {
    const override = await intercept?.(method, params ?? [])
    return override && ('error' in override ? `"error":${stringify(override.error)}` : result(override.result))
  }

  async function answer(call: LotusRequest) {
    const { method, params } = call
    if (method === 'Replay.SetHead') return result(setHead(params?.[0] as number | LotusCid[]))
    if (method === 'Replay.TakeCalls') return result(takeCalls())
    calls.set(method, (calls.get(method) ?? 0) + 1)
    return (await intercepted(call)) ?? lotus.answer(method, params ?? [])
  }

  async function reply(body: LotusRequest | LotusRequest[]) {
    const one = async (call: LotusRequest) => envelope(call.id, await answer(call))
    const response = Array.isArray(body) ? `[${await Promise.all(body.map(one))}]` : await one(body)
    if (delay) await sleep(delay)
    return response
  }

  async function serveHttp(request: IncomingMessage, response: ServerResponse) {
    const body = await text(request)
      .then((received) => reply(parse(received)))
      .catch(() => UNREADABLE)
    response.writeHead(PROTOCOL_ERROR.test(body) ? 500 : 200, { 'content-type': 'application/json' }).end(body)
  }

  function serveSocket(socket: WebSocket) {
    let channels = 0
    async function receive(message: string) {
      const call = parse<LotusRequest | LotusRequest[]>(message)
      // Lotus leaves a batch on a socket unanswered.
      if (Array.isArray(call) || call.id === undefined) return
      if (call.method !== 'Filecoin.ChainNotify') return socket.send(await reply(call))
      const override = await intercepted(call)
      if (override) return socket.send(envelope(call.id, override))
      const channel = ++channels
      const notify = (changes: HeadChange[]) =>
        socket.send(stringify({ jsonrpc: '2.0', method: 'xrpc.ch.val', params: [channel, changes] }))
      socket.send(envelope(call.id, result(channel)))
      notify([{ Type: 'current', Val: lotus.head() }])
      watchers.add(notify)
      socket.on('close', () => watchers.delete(notify))
    }
    socket.on('message', (data) => receive(String(data)).catch(() => socket.send(UNREADABLE)))
    socket.on('error', () => socket.terminate())
  }

  const server = createServer(serveHttp).listen(port, '127.0.0.1')
  await once(server, 'listening')
  const sockets = new WebSocketServer({ server }).on('connection', serveSocket)

  async function close() {
    for (const socket of sockets.clients) socket.terminate()
    const closed = new Promise((resolve) => server.close(resolve))
    server.closeAllConnections()
    await closed
  }

  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/rpc/v1`, setHead, takeCalls, close }
}
