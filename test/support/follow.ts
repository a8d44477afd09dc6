import { once } from 'node:events'
import { expect, onTestFinished } from 'vitest'
import { type ClientOptions, WebSocket } from 'ws'
import { startServer } from '../../src/node/server.ts'
import type { SettingsInput } from '../../src/settings/index.ts'
import { clientOf } from './gateway.ts'
import type { Json } from './recording.ts'
import { createSyntheticChain, type SyntheticChain, type SyntheticTipset } from './synthetic-chain.ts'
import { createSyntheticNode } from './synthetic-node.ts'

/** A real server in front of a synthetic chain, closed when the test ends. */
export async function useReplica(chain: SyntheticChain = createSyntheticChain(), settings: SettingsInput = {}) {
  const node = createSyntheticNode(chain)
  const upstream = await node.listen()
  const defaults = { upstream: upstream.url, port: 0, logLevel: 'silent', drainMs: 0, pollMs: 20 }
  const server = await startServer({ ...defaults, ...settings })
  onTestFinished(async () => {
    await server.close()
    await upstream.close()
  })
  return {
    ...clientOf(server.url),
    ethereum: clientOf(`${server.url}/ethereum`),
    server,
    chain,
    node,
    upstream,
    /** Waits until the gateway has seen the node's head. */
    sync: () => server.gateway.services.chain.head.refresh(),
  }
}

/** A client's WebSocket that keeps all it receives. */
export async function useSocket(url: string, options?: ClientOptions) {
  const socket = new WebSocket(url.replace('http', 'ws'), options)
  socket.setMaxListeners(0)
  onTestFinished(() => socket.terminate())
  const received: Json[] = []
  socket.on('message', (data) => received.push(JSON.parse(String(data))))
  const closed = new Promise<{ code: number; reason: string }>((resolve) =>
    socket.on('close', (code, reason) => resolve({ code, reason: String(reason) })),
  )
  await once(socket, 'open')
  socket.on('error', () => {})
  let lastId = 0

  async function ask(method: string, ...params: unknown[]): Promise<Json> {
    const id = ++lastId
    socket.send(JSON.stringify({ jsonrpc: '2.0', id, method, params }))
    while (!received.some((message) => message.id === id)) await once(socket, 'message')
    return received.find((message) => message.id === id)
  }

  /** Gives a function that lists the results announced so far. */
  async function subscribe(...params: unknown[]) {
    const { result: id, error } = await ask('eth_subscribe', ...params)
    expect(error).toBeUndefined()
    const results = (): Json[] => received.flatMap(({ params }) => (params?.subscription === id ? params.result : []))
    return Object.assign(results, { id })
  }

  return { socket, received, closed, ask, subscribe }
}

/** The logs of some tipsets, as they must be announced. */
export const added = (chain: SyntheticChain, tipsets: SyntheticTipset[], gapless = false) =>
  tipsets.flatMap((tipset) => chain.logsOf(tipset, { gapless })).map((log) => ({ ...log, removed: false }))

/** The same, as they must be taken back. */
export const removed = (...args: Parameters<typeof added>) =>
  added(...args)
    .map((log) => ({ ...log, removed: true }))
    .reverse()
