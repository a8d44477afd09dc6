import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { type WebSocket, WebSocketServer } from 'ws'
import { stringifyWire } from '../../src/filecoin/schemas.ts'
import { messageOf } from '../../src/support/errors.ts'
import type { Json } from './recording.ts'
import type { SyntheticChain } from './synthetic-chain.ts'

/** Serves a synthetic chain as Filecoin's native API: in process through `fetch`, or on the loopback after `listen`. */
export function createSyntheticNode(chain: SyntheticChain) {
  const calls = new Map<string, number>()

  function answer({ id, method, params }: Json) {
    calls.set(method, (calls.get(method) ?? 0) + 1)
    const handle = chain.methods[method.replace('Filecoin.', '')]
    if (!handle) return { jsonrpc: '2.0', id, error: { code: -32601, message: `method '${method}' not found` } }
    try {
      return { jsonrpc: '2.0', id, result: handle(...(params ?? [])) }
    } catch (error) {
      return { jsonrpc: '2.0', id, error: { code: 1, message: messageOf(error) } }
    }
  }

  function reply(body: string) {
    const request = JSON.parse(body)
    return stringifyWire(Array.isArray(request) ? request.map(answer) : answer(request))
  }

  function serveSocket(socket: WebSocket) {
    const notify = (Type: string) => {
      const params = [1, [{ Type, Val: chain.methods.ChainHead?.() }]]
      socket.send(JSON.stringify({ jsonrpc: '2.0', method: 'xrpc.ch.val', params }))
    }
    socket.on('error', () => socket.terminate())
    socket.on('message', (data) => {
      const { id, method } = JSON.parse(String(data))
      if (method !== 'Filecoin.ChainNotify') return socket.send(reply(String(data)))
      socket.send(JSON.stringify({ jsonrpc: '2.0', id, result: 1 }))
      notify('current')
      const stop = chain.onHead(() => notify('apply'))
      socket.on('close', stop)
    })
  }

  async function listen(port = 0) {
    const server = createServer(async (request, response) => {
      const body = await text(request).catch(() => '[]')
      response.writeHead(200, { 'content-type': 'application/json' }).end(reply(body))
    })
    const sockets = new WebSocketServer({ server }).on('connection', serveSocket)
    await once(server.listen(port, '127.0.0.1'), 'listening')
    async function close() {
      for (const socket of sockets.clients) socket.terminate()
      const closed = new Promise((resolve) => server.close(resolve))
      server.closeAllConnections()
      await closed
    }
    return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/rpc/v1`, close }
  }

  return {
    /** Takes the place of `runtime.fetch`. */
    fetch: async (_url: string, { body }: RequestInit) =>
      new Response(reply(String(body)), { headers: { 'content-type': 'application/json' } }),
    listen,
    /** The number of calls by method since the last time this was asked. */
    takeCalls() {
      const taken = Object.fromEntries(calls)
      calls.clear()
      return taken
    },
  }
}
