import { once } from 'node:events'
import { createServer, request as httpRequest, type IncomingMessage, type ServerResponse } from 'node:http'
import { type AddressInfo, connect, type Socket } from 'node:net'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import type { Fault } from './faults.ts'

export type FaultyProxy = Awaited<ReturnType<typeof startProxy>>

/** A proxy before a node on the loopback, at any path, that can be made to misbehave, die and come back. */
export async function startProxy(nodeUrl: string) {
  const sockets = new Set<Socket>()

  const forward = (body: string) =>
    new Promise<IncomingMessage>((resolve, reject) => {
      httpRequest(nodeUrl, { method: 'POST' }, resolve).on('error', reject).end(body)
    }).then(text)

  async function serve(incoming: IncomingMessage, outgoing: ServerResponse) {
    const sent = await text(incoming)
    const exchange = {
      url: incoming.url,
      headers: incoming.headers,
      request: JSON.parse(sent),
      honest: () => forward(sent),
    }
    const { status = 200, headers, body, breaks } = (await proxy.fault?.(exchange)) ?? { body: await forward(sent) }
    outgoing.writeHead(status, { ...headers, 'content-length': Buffer.byteLength(body) + (breaks ? 1 : 0) })
    if (breaks) outgoing.write(body, () => outgoing.destroy())
    else outgoing.end(body)
  }

  function tunnel({ rawHeaders }: IncomingMessage, client: Socket) {
    if (proxy.sockets === 'refused') return client.end('HTTP/1.1 400 Bad Request\r\n\r\n')
    const node = connect(Number(new URL(nodeUrl).port), '127.0.0.1')
    const lines = rawHeaders.map((part, index) => (index % 2 ? `${part}\r\n` : `${part}: `))
    node.write(`GET /rpc/v1 HTTP/1.1\r\n${lines.join('')}\r\n`)
    client.pipe(node)
    node.on('data', (data) => proxy.sockets === 'mute' || client.write(data))
    for (const side of [client, node]) {
      side.on('error', () => side.destroy()).on('close', () => [client.destroy(), node.destroy()])
    }
    proxy.upgrades++
    return undefined
  }

  const server = createServer((incoming, outgoing) => serve(incoming, outgoing).catch(() => outgoing.destroy()))
  server.on('upgrade', tunnel)
  server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address() as AddressInfo

  const proxy = {
    host: `127.0.0.1:${port}`,
    url: `http://127.0.0.1:${port}/rpc/v1`,
    fault: undefined as Fault | undefined,
    /** A mute WebSocket stays open but passes nothing on. */
    sockets: 'open' as 'open' | 'refused' | 'mute',
    upgrades: 0,
    dropConnections() {
      for (const socket of sockets) socket.destroy()
    },
    async kill() {
      const closed = new Promise((resolve) => server.close(resolve))
      proxy.dropConnections()
      await closed
    },
    async revive() {
      if (!server.listening) await once(server.listen(port, '127.0.0.1'), 'listening')
    },
  }
  return proxy
}

/** The same, killed when the current test ends. */
export async function useProxy(nodeUrl: string) {
  const proxy = await startProxy(nodeUrl)
  onTestFinished(proxy.kill)
  return proxy
}
