import { onTestFinished } from 'vitest'
import { createThreadRunner } from '../../src/node/fvm-threads.ts'
import { withKeysRead } from '../../src/node/process.ts'
import { listen } from '../../src/node/server.ts'
import { resolveSettings, type SettingsInput } from '../../src/settings/index.ts'
import type { Json } from './recording.ts'
import { startReplayNode } from './replay-node.ts'

/** `ask` gives the whole response. `call` gives its result, and throws its error. */
export function clientOf(url: string, headers = {}) {
  const post = (body: string | Uint8Array) => fetch(url, { method: 'POST', body, headers })
  const ask = async (method: string, params: unknown = []): Promise<Json> =>
    (await post(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }))).json()
  async function call(method: string, ...params: unknown[]): Promise<Json> {
    const { result, error } = await ask(method, params)
    if (error) throw Object.assign(new Error(error.message), error)
    return result
  }
  return { url, post, ask, call }
}

interface Options {
  node?: Parameters<typeof startReplayNode>[0]
  /** The height, or tipset key, at which the recorded chain starts. */
  head?: Parameters<Awaited<ReturnType<typeof startReplayNode>>['setHead']>[0]
  settings?: SettingsInput
  runtime?: Parameters<typeof listen>[1]
}

/** All gateways share the FVM's threads, since starting one takes longer than most tests. */
const threads = { ...createThreadRunner(), close: async () => {} }

/** A real server in front of the recorded chain. The caller closes it. */
export async function startGateway({ node: nodeOptions, head, settings, runtime = {} }: Options = {}) {
  const node = await startReplayNode(nodeOptions)
  if (head !== undefined) node.setHead(head)
  const defaults = { upstream: node.url, port: 0, logLevel: 'silent', drainMs: 0, indexWaitMs: 60_000 }
  const server = await listen(withKeysRead(resolveSettings({ ...defaults, ...settings })), runtime, {
    fvm: () => threads,
  })
  const { chain } = server.gateway.services
  return {
    ...clientOf(server.url),
    ethereum: clientOf(`${server.url}/ethereum`),
    node,
    chain,
    gateway: server.gateway,
    /** Moves the node's head, and waits until the gateway has seen it. */
    async moveHead(target: NonNullable<Options['head']>) {
      node.setHead(target)
      await chain.head.refresh()
    },
    async close() {
      await server.close()
      await node.close()
    },
  }
}

/** The same, closed when the current test ends. */
export async function useGateway(options?: Options) {
  const gateway = await startGateway(options)
  onTestFinished(gateway.close)
  return gateway
}
