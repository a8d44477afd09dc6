import { onTestFinished } from 'vitest'
import { createGateway } from '../../src/index.ts'
import { createSyntheticChain, type SyntheticOptions } from './synthetic-chain.ts'
import { createSyntheticNode } from './synthetic-node.ts'

/** A gateway in this process, in front of a synthetic chain. `proxy` may answer a request in the node's place. */
export function useSyntheticGateway(options: SyntheticOptions, settings = {}, proxy?) {
  const chain = createSyntheticChain(options)
  const node = createSyntheticNode(chain)
  const fetch = async (url, init) => (await proxy?.(url, JSON.parse(init.body))) ?? node.fetch(url, init)
  const gateway = createGateway({ upstream: 'http://127.0.0.1:1', ...settings }, { runtime: { fetch } })
  onTestFinished(gateway.close)
  /** Gives the result, or else the error. */
  async function call(method, ...params) {
    const response = await gateway.request('/', { method: 'POST', body: JSON.stringify({ id: 1, method, params }) })
    const { result, error } = await response.json()
    return result ?? error
  }
  return { chain, gateway, call, takeCalls: node.takeCalls }
}
