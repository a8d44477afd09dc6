// A live Lotus and a gateway, asked the same question at the same head. SEED varies the questions.

import { vi } from 'vitest'
import { membersOf } from '../../../src/support/index.ts'
import { createRandom } from '../agreement/random.ts'
import { url } from '../clients/endpoint.ts'

export const lotusUrl = process.env.LOTUS_URL ?? ''
if (!lotusUrl) throw new Error('set LOTUS_URL; see docs/testing.md')

export const random = createRandom(process.env.SEED ?? '1')

/** The answer as parsed, and its result as the text that was sent. A bigint is written as a JSON number. */
export async function ask(at: string, method: string, params: unknown[]) {
  const marked = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }, (_, value) =>
    typeof value === 'bigint' ? `#${value}#` : value,
  )
  const text = await (await fetch(at, { method: 'POST', body: marked.replace(/"#(\d+)#"/g, '$1') })).text()
  return { ...JSON.parse(text), text: membersOf(text).get('result') }
}

export async function lotus(method: string, ...params: unknown[]) {
  const { result, error } = await ask(lotusUrl, method, params)
  if (error) throw new Error(`${method}: ${error.message}`)
  return result
}

const headOf = async (at: string) => JSON.stringify((await ask(at, 'Filecoin.ChainHead', [])).result.Cids)

/** Repeats `work` until both nodes have had one head from its start to its end. */
export async function atOneHead<T>(work: () => Promise<T>): Promise<T> {
  for (;;) {
    const head = await vi.waitUntil(
      async () => {
        const [own, theirs] = await Promise.all([url, lotusUrl].map(headOf))
        return own === theirs && own
      },
      { timeout: 600_000, interval: 20 },
    )
    const result = await work()
    if ((await headOf(lotusUrl)) === head) return result
  }
}

export const askBoth = (method: string, params: unknown[], path = (base: string) => base) =>
  atOneHead(async () => {
    const [theirs, own] = await Promise.all([lotusUrl, url].map((at) => ask(path(at), method, params)))
    return { theirs, own }
  })
