import { onTestFinished, vi } from 'vitest'
import { createFilecoinNode } from '../../../src/filecoin/index.ts'
import type { SettingsInput } from '../../../src/settings/index.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { defaultRuntime, ignore, type Runtime } from '../../../src/support/index.ts'
import { createSyntheticChain, type SyntheticOptions } from '../synthetic-chain.ts'
import { createSyntheticNode } from '../synthetic-node.ts'
import { type Fault, methodsIn, type Response } from './faults.ts'

const STEP_MS = 25

export const refused: Fault = () => Promise.reject(new TypeError('fetch failed', { cause: { code: 'ECONNREFUSED' } }))

/** A node in this process. Chains made with the same options are the same chain. */
export function fakeNode(options?: SyntheticOptions) {
  const chain = createSyntheticChain(options)
  const node = {
    chain,
    fault: undefined as Fault | undefined,
    /** The methods in each request that it was sent. */
    requests: [] as string[][],
    count: (method: string) => node.requests.flat().filter((own) => own === method).length,
  }
  return node
}

async function* bodyOf({ body, breaks }: Response) {
  yield Buffer.from(body)
  if (breaks) throw new Error('other side closed')
}

/** Takes the place of `runtime.fetch`, for fake nodes named `node0` and so on. */
export const fetchFrom =
  (nodes: ReturnType<typeof fakeNode>[]): Runtime['fetch'] =>
  async (url, init) => {
    const target = nodes[Number(/node(\d+)/.exec(url)?.[1])]
    const request = JSON.parse(String(init.body))
    target.requests.push(methodsIn(request))
    const honest = async () => (await createSyntheticNode(target.chain).fetch(url, init)).text()
    const response = (await target.fault?.({ url, headers: init.headers, request, honest })) ?? { body: await honest() }
    return { status: response.status ?? 200, headers: new Headers(response.headers), body: bodyOf(response) }
  }

/** The gateway's client in front of fake nodes, under a clock that only `wait` and `settle` move. */
export function simulate(nodes: ReturnType<typeof fakeNode>[], input: SettingsInput = {}, own: Partial<Runtime> = {}) {
  vi.useFakeTimers()
  const fetch = fetchFrom(nodes)
  const log = { debug: ignore, info: ignore, warn: ignore, error: ignore }
  const settings = resolveSettings({ upstream: nodes.map((_, index) => `http://node${index}/rpc/v1`), ...input })
  const node = createFilecoinNode(settings, { ...defaultRuntime, log, fetch, ...own })
  onTestFinished(() => {
    node.close()
    vi.useRealTimers()
  })
  const call = (method, ...args) => settle(node.call(method, ...args))
  return { node, call, height: async () => (await call('ChainHead')).height }
}

export const wait = (ms: number) => vi.advanceTimersByTimeAsync(ms)

/** Moves the clock until the promise has settled. */
export async function settle<T>(work: Promise<T>): Promise<T> {
  let isSettled = false
  const done = () => (isSettled = true)
  work.then(done, done)
  while (!isSettled) await wait(STEP_MS)
  return work
}

/** A reader for `stream` that holds the whole answer. */
export async function readWhole(body: AsyncIterable<Uint8Array>) {
  let text = ''
  for await (const chunk of body) text += new TextDecoder().decode(chunk)
  const { result } = JSON.parse(text)
  if (!Array.isArray(result.Trace)) throw new Error('no trace')
  return result
}

/** Two nodes on one chain, of which the first leads. */
export async function withTwo(settings = {}) {
  const [first, second] = [fakeNode(), fakeNode()]
  const gateway = simulate([first, second], settings)
  const head = await gateway.call('ChainHead')
  const leader = () => gateway.node.upstreams().find(({ leads }) => leads)?.name
  const problems = () => gateway.node.upstreams().map(({ problem }) => problem)
  return { ...gateway, first, second, head, leader, problems }
}
