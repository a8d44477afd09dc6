import { createServer } from 'node:http'
import { span } from '../../src/support/index.ts'
import { addMainnetMessages } from '../../test/support/synthetic/mainnet-messages.ts'
import { createSyntheticChain } from '../../test/support/synthetic-chain.ts'
import { createSyntheticNode } from '../../test/support/synthetic-node.ts'

const MATCHES = 100
/** Just more than the epochs that are not final. */
export const WINDOW = 1000

/** A chain whose only messages are in 100 tipsets of mainnet's size, spread evenly. The index makes up the rest. */
export function createChain(epochs: number) {
  const chain = createSyntheticChain({ epochs: 0 })
  for (const _ of span(1, MATCHES)) {
    chain.extend({ nulls: Math.floor((epochs - WINDOW) / MATCHES) - 2, transactions: 4 })
    for (const _ of span(2, 5)) chain.widen(0)
    chain.extend({ transactions: 0 })
  }
  const matching = chain.executed(1).filter(({ total, parent }) => total > parent.total)
  while (chain.head().height < epochs) chain.extend({ transactions: 0 })
  const empty = { ...chain.methods }
  addMainnetMessages(chain)
  for (const name of ['ChainGetParentMessages', 'ChainGetParentReceipts']) {
    const full = chain.methods[name]
    chain.methods[name] = (block) => (matching.includes(chain.parentOf(block)) ? full : empty[name])(block)
  }
  chain.methods.ChainGetBlockMessages = empty.ChainGetBlockMessages
  // Each length has keys of its own in Redis.
  chain.methods.StateGetNetworkParams = () => ({ ...empty.StateGetNetworkParams(), Eip155ChainID: epochs })
  return { chain, matching }
}

/** Serves a chain on the loopback. Each answer is made once, so that the node's work is not counted as the gateway's. */
export async function serve(chain) {
  const node = createSyntheticNode(chain)
  const answers = new Map()
  const seen = { tipsets: 0 }
  async function answer({ id, ...call }) {
    const key = JSON.stringify(call)
    if (!answers.has(key)) {
      const text = await (await node.fetch('', { body: key })).text()
      answers.set(key, Buffer.from(text.slice(text.indexOf(','))))
    }
    if (call.method.endsWith('ChainGetParentMessages')) seen.tipsets++
    return [Buffer.from(`{"id":${id}`), answers.get(key)]
  }
  const server = createServer(async (request, response) => {
    if (request.method !== 'POST') return response.writeHead(404).end()
    const body = JSON.parse(Buffer.concat(await request.toArray()))
    const entries = await Promise.all([body].flat().map(answer))
    const listed = () => [...entries.flatMap((entry, at) => [Buffer.from(at ? ',' : '['), ...entry]), Buffer.from(']')]
    response.end(Buffer.concat(Array.isArray(body) ? listed() : entries[0]))
  })
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  return { upstream: `http://127.0.0.1:${server.address().port}/rpc/v1`, seen, server }
}
