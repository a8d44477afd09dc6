import { type FakeLotus, reply, serveLotus } from '../../src/cli/demo/server.ts'
import { errorAnswer, result } from '../../src/cli/demo/wire.ts'
import { stringifyWire } from '../../src/filecoin/schemas.ts'
import { messageOf } from '../../src/support/index.ts'
import { createCallCounter } from './call-counter.ts'
import type { SyntheticChain } from './synthetic-chain.ts'

/** Serves a synthetic chain as Filecoin's native API: in process through `fetch`, or on the loopback after `listen`. */
export function createSyntheticNode(chain: SyntheticChain) {
  const { count, takeCalls } = createCallCounter()
  const head = () => chain.methods.ChainHead?.()

  const lotus: FakeLotus = {
    answer(method, params) {
      count(method)
      if (method === 'Filecoin.ChainNotify') return result(1)
      const handle = chain.methods[method.replace('Filecoin.', '')]
      if (!handle) return errorAnswer(`method '${method}' not found`, -32601)
      try {
        return `"result":${stringifyWire(handle(...params) ?? null)}`
      } catch (error) {
        return errorAnswer(messageOf(error))
      }
    },
    head,
    onHeadChange: (notify) => chain.onHead(() => notify([{ Type: 'apply', Val: head() }])),
  }

  return {
    answer: (body: string) => reply(lotus, body),
    /** Takes the place of `runtime.fetch`. */
    fetch: async (_url: string, { body }: RequestInit) =>
      new Response(await reply(lotus, String(body)), { headers: { 'content-type': 'application/json' } }),
    listen: (port?: number) => serveLotus(lotus, port),
    takeCalls,
  }
}
