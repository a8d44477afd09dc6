import { expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import { span } from '../../../src/support/index.ts'
import { gatewayGauges } from '../../../src/web/metrics/index.ts'
import { render } from '../../../src/web/metrics/meter.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

const outages = {
  refuses: () => Promise.reject(new TypeError('fetch failed')),
  'never answers': ({ signal }: RequestInit) =>
    new Promise<Response>((_, reject) => signal?.addEventListener('abort', () => reject(signal.reason))),
  'answers with an error page': async () => new Response('<h1>Bad gateway</h1>', { status: 502 }),
}

function useProbed() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date'] })
  onTestFinished(() => void vi.useRealTimers())
  const node = createSyntheticNode(createSyntheticChain())
  const state: { outage?: (init: RequestInit) => Promise<Response> } = {}
  const fetch = (url: string, init: RequestInit) => state.outage?.(init) ?? node.fetch(url, init)
  const log = { debug() {}, info() {}, warn() {}, error() {} }
  const gateway = createGateway({ pollMs: 60_000 }, { runtime: { fetch, log } })

  /** The status of a GET, while the clock runs. */
  async function statusOf(path: string) {
    let status: number | undefined
    void Promise.resolve(gateway.request(path)).then((response) => {
      status = response.status
    })
    while (!status) await vi.advanceTimersByTimeAsync(10)
    return status
  }
  return { node, state, gateway, statusOf }
}

// Without start() nothing runs in the background, as on Workers.
test.each(Object.keys(outages))('/readyz fails within 15 s once the node %s, and /healthz does not', async (outage) => {
  const { state, statusOf } = useProbed()
  expect(await statusOf('/readyz')).toBe(200)

  state.outage = outages[outage]
  const lostAt = Date.now()
  while ((await statusOf('/readyz')) === 200 && Date.now() - lostAt < 20_000) await vi.advanceTimersByTimeAsync(500)
  expect(Date.now() - lostAt).toBeLessThan(15_000)
  expect([await statusOf('/readyz'), await statusOf('/healthz'), await statusOf('/')]).toEqual([503, 200, 200])

  state.outage = undefined
  await vi.advanceTimersByTimeAsync(120_000)
  expect(await statusOf('/readyz')).toBe(200)
})

test('a flood of probes asks the node once', async () => {
  const { node, gateway, statusOf } = useProbed()
  await statusOf('/readyz')
  await vi.advanceTimersByTimeAsync(1500)
  node.takeCalls()
  const flood = Promise.all(span(1, 50).map(() => gateway.request('/readyz')))
  await statusOf('/readyz')
  await flood
  for (const _ of span(1, 20)) await gateway.request('/readyz')
  expect(node.takeCalls()['Filecoin.ChainHead']).toBe(1)
})

const MINUTE = 60_000

test.each([
  ['mainnet', 314, 9, undefined, false],
  ['mainnet', 314, 11, undefined, true],
  ['calibration', 314_159, 180, undefined, true],
  ['mainnet', 314, 11, 60 * MINUTE, false],
  ['mainnet', 314, 180, 0, false],
  ['a private chain', 31_415_926, 180, undefined, false],
  ['a private chain', 31_415_926, 2, MINUTE, true],
])('on %s (%d), a head of %d minutes with a limit of %s ms: stale is %s', async (_, id, age, maxHeadAgeMs, isStale) => {
  const chain = createSyntheticChain({ epochs: 2 })
  const params = chain.methods.StateGetNetworkParams()
  chain.methods.StateGetNetworkParams = () => ({ ...params, Eip155ChainID: id })
  vi.useFakeTimers({ toFake: ['Date'], now: chain.methods.ChainHead().Blocks[0].Timestamp * 1000 + age * MINUTE })
  onTestFinished(() => void vi.useRealTimers())
  const gateway = createGateway({ maxHeadAgeMs }, { runtime: { fetch: createSyntheticNode(chain).fetch } })
  onTestFinished(gateway.close)

  expect((await gateway.request('/readyz')).status).toBe(isStale ? 503 : 200)
  const page = await (await gateway.request('/status')).text()
  expect([/stale/.test(page), /healthy|following/.test(page)]).toEqual([isStale, !isStale])
  expect(await render([await gatewayGauges(gateway)])).toContain(`\nfevm_gateway_head_stale ${Number(isStale)}\n`)
})
