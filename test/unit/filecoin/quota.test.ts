import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createGateway } from '../../../src/app.ts'
import { ZERO_HASH } from '../../../src/codec/block.ts'
import { quantity } from '../../../src/codec/bytes.ts'
import { endpointsOf } from '../../../src/filecoin/endpoint.ts'
import { resolveSettings } from '../../../src/settings/index.ts'
import { createMemoryStore } from '../../../src/store/memory.ts'
import { ignore, span } from '../../../src/support/index.ts'
import { gatewayGauges } from '../../../src/web/metrics/index.ts'
import { render } from '../../../src/web/metrics/meter.ts'
import { saying, times } from '../../support/upstreams/faults.ts'
import { createProvider, DIALECTS, type ProviderOptions } from '../../support/upstreams/provider.ts'
import { fakeNode, fetchFrom, settle, simulate, wait } from '../../support/upstreams/simulation.ts'

const MINUTE = 60_000
const EPOCH = 30_000
const EPOCHS = 1000
const ADDRESS = `0x${'ab'.repeat(20)}`

/** Gateways on one store, in front of a provider whose chain keeps to the clock. */
function useProvider(options: ProviderOptions, settings = {}) {
  vi.useFakeTimers({ now: 1_700_000_000_000 + EPOCHS * EPOCH })
  const lotus = fakeNode({ epochs: EPOCHS, transactions: 0 })
  const { fault, seen } = createProvider(options)
  lotus.fault = fault
  setInterval(lotus.chain.extend, EPOCH)
  const store = createMemoryStore()
  const lines: string[] = []
  const write = (fields, message) => lines.push(`${message} ${JSON.stringify(fields)}`)
  onTestFinished(vi.useRealTimers)

  function addGateway() {
    const renderMetrics = async () => render([await gatewayGauges(gateway)])
    const runtime = { fetch: fetchFrom([lotus]), log: { debug: ignore, info: write, warn: write, error: write } }
    const platform = { runtime, storage: () => ({ store }), renderMetrics }
    const gateway = createGateway({ upstream: 'http://node0/rpc/v1', ...settings }, platform)
    onTestFinished(() => settle(gateway.close()))
    const read = (path, init?) => settle((async () => (await gateway.request(path, init)).text())())
    const ask = async (method, ...params) =>
      JSON.parse(await read('/', { method: 'POST', body: JSON.stringify({ id: 1, method, params }) }))
    const { chain, index } = gateway.services
    return { start: gateway.start, read, ask, node: chain.node, coverage: index.window.progress }
  }

  /** What was used of the quota in so long. */
  async function usedIn(ms: number) {
    const before = seen.used
    await wait(ms)
    return seen.used - before
  }

  return { ...addGateway(), addGateway, lotus, seen, usedIn, lines, store }
}

function refuseOnce(lotus, headers) {
  const [usual, refusal] = [lotus.fault, times(1, () => ({ status: 429, headers, body: '' }))]
  lotus.fault = (exchange) => refusal(exchange) ?? usual(exchange)
}

/** A wallet's questions every ten seconds. Gives the times of those that fail. */
async function askFor(ms: number, { ask }) {
  const failures: number[] = []
  for (const end = Date.now() + ms; Date.now() < end; ) {
    const next = Date.now() + 10_000
    const answers = [
      await ask('eth_blockNumber'),
      await ask('eth_getBlockByNumber', 'latest', true),
      await ask('eth_getBalance', ADDRESS, 'latest'),
      await ask('eth_getTransactionByHash', ZERO_HASH),
    ]
    if (answers.some(({ error }) => error && !/indexing is in progress/.test(error.message))) failures.push(Date.now())
    await wait(Math.max(0, next - Date.now()))
  }
  return failures
}

describe('with default settings', () => {
  test.each<ProviderOptions>([
    { limit: 100, dialect: 'RateLimit-*' },
    { limit: 300, unit: 'calls', dialect: 'RateLimit-*' },
    { limit: 60, dialect: 'Kong', isSliding: true },
  ])('an announced quota is never passed, and the index advances: %j', async (options) => {
    const gateway = useProvider(options)
    gateway.start()
    expect([await askFor(2 * MINUTE, gateway), gateway.seen.refused]).toEqual([[], []])
    expect(gateway.coverage().indexed).toBeGreaterThan(20)
  })

  test.each<ProviderOptions>([
    { limit: 50 },
    { limit: 600, unit: 'calls', delayMs: 0 },
    { limit: 50, isSliding: true, refusal: 'a bare 429' },
    { limit: 400, unit: 'calls', refusal: 'one error' },
    { limit: 50, refusal: 'an error for each call' },
  ])('a quota that is not announced is met once: %j', async (options) => {
    const gateway = useProvider(options, { indexWindow: 600 })
    gateway.start()
    const failures = await askFor(3 * MINUTE, gateway)
    const refusals = gateway.seen.refused.map(({ at }) => at)
    const isLate = (at) => at - refusals[0] >= MINUTE + 10_000
    expect(failures.filter(isLate)).toEqual([])
    // A bare refusal does not say where the window ends, so the learnt quota may be passed once more.
    expect(refusals.filter(isLate).length).toBeLessThanOrEqual(options.refusal ? 3 : 0)
  })

  test('once the index is full, little is used, and each head is still seen at once', async () => {
    const { start, usedIn, ask, lotus } = useProvider({ limit: 100, dialect: 'RateLimit-*' }, { indexWindow: 20 })
    start()
    await wait(MINUTE + 2000)
    expect(await usedIn(2 * MINUTE)).toBeLessThan(2 * 25)
    const asked = lotus.requests.length
    expect(Number((await ask('eth_blockNumber')).result)).toBe(lotus.chain.head().height - 1)
    expect(lotus.requests).toHaveLength(asked)
  })

  test.each([
    [{ delayMs: 80 }, {}, true],
    [{ delayMs: 80 }, { upstreamQuota: 'none' }, false],
    [{ delayMs: 5 }, {}, false],
  ])('the index of a node without a quota, %j %j, starts slowly: %s', async (options, settings, isSlow) => {
    const { start, usedIn, node } = useProvider({ limit: Number.POSITIVE_INFINITY, ...options }, settings)
    start()
    expect((await usedIn(EPOCH)) < 50).toBe(isSlow)
    expect(node.upstreams()[0].budget).toBeUndefined()
  })
})

describe('the head under a quota', () => {
  test('is not read for a miss while no new one can exist, and is read once one can', async () => {
    const { ask, lotus } = useProvider({ limit: 100, dialect: 'RateLimit-*' }, { indexWindow: 0 })
    const next = `0x${EPOCHS.toString(16)}`
    await wait(EPOCH / 2)
    for (const _ of span(1, 5)) {
      expect((await ask('eth_getBlockByNumber', next, false)).result).toBeNull()
      expect((await ask('eth_getTransactionReceipt', ZERO_HASH)).result).toBeNull()
      await wait(1000)
    }
    expect(lotus.count('ChainHead')).toBe(1)
    await wait(EPOCH / 2 - 4000)
    expect((await ask('eth_getBlockByNumber', next, false)).result.number).toBe(next)
  })

  test('is served during a pause, with all else that needs no new data', async () => {
    const { ask, lotus } = useProvider({ limit: 100 }, { indexWindow: 0 })
    const { result } = await ask('eth_getBlockByNumber', 'latest', false)
    lotus.fault = () => ({ status: 429, headers: { 'retry-after': '50' }, body: '' })
    await wait(EPOCH + 1000)
    expect((await ask('eth_blockNumber')).result).toBe(result.number)
    expect((await ask('eth_getBlockByNumber', 'latest', false)).result).toEqual(result)
    expect((await ask('eth_getBalance', ADDRESS, 'latest')).error.message).toMatch(/quota allows more in 50 s/)
  })
})

test('a range of logs that cannot fit is refused at once, with one that can', async () => {
  const { ask, seen } = useProvider({ limit: 100, dialect: 'RateLimit-*' }, { indexWindow: 0 })
  await ask('eth_blockNumber')
  const before = seen.used
  const { error } = await ask('eth_getLogs', { fromBlock: '0x1', toBlock: '0x300' })
  expect([error.code, seen.used - before]).toEqual([-32005, 0])
  const [, fromBlock, toBlock] = /\[(0x\w+), (0x\w+)\]/.exec(error.message)
  expect(toBlock - fromBlock).toBeGreaterThan(30)
  expect((await ask('eth_getLogs', { fromBlock, toBlock })).result).toEqual([])
  expect([(await ask('eth_getBalance', ADDRESS, 'latest')).result, seen.refused]).toEqual(['0x0', []])
})

test('a cold range of 69 epochs, 200 ms from a node without a quota, takes under 13 round trips', async () => {
  const { ask, lotus } = useProvider({ limit: Number.POSITIVE_INFINITY, delayMs: 200 }, { indexWindow: 0 })
  for (const _ of span(1, 70)) lotus.chain.extend({ transactions: 2 })
  await ask('eth_blockNumber')
  // The clock is simulated, so it counts only the waits.
  const askedAt = Date.now()
  expect((await ask('eth_getLogs', { fromBlock: quantity(EPOCHS + 1) })).result).toHaveLength(2 * 69)
  expect((Date.now() - askedAt) / 200).toBeLessThan(13)
})

test('a lookup keeps to --index-rate, but finds what was just mined', async () => {
  const { ask, lotus, coverage } = useProvider({ limit: 1e6, delayMs: 0 }, { indexRate: 5, indexWaitMs: 1500 })
  expect((await ask('eth_getTransactionByHash', ZERO_HASH)).error.message).toMatch(/in progress/)
  expect(coverage().indexed).toBe(10)
  lotus.chain.extend({ transactions: 1 })
  const [hash] = lotus.chain.hashesOf(lotus.chain.head())
  lotus.chain.extend()
  await wait(500)
  expect((await ask('eth_getTransactionByHash', hash)).result.blockNumber).not.toBeNull()
})

test('the page, the metrics and the log tell of the quota, and of how long the index will take', async () => {
  const { start, read, lines } = useProvider({ limit: 100, dialect: 'RateLimit-*' })
  start()
  await wait(90_000)
  expect(await read('/status')).toMatch(/min to go.*% used of a quota of 100 requests in 60 s \(announced\)/s)
  expect(await read('/metrics')).toMatch(/index_seconds_left \d\d\d.*quota_used_ratio{upstream="node0"} 0\.\d/s)
  expect(lines.join()).toMatch(/keeping within an upstream's quota.*100 requests in 60 s.*min to go/)
})

describe('replicas', () => {
  test.each([
    [{ limit: 100 }, { upstreamQuota: '100/min' }],
    [{ limit: 100, dialect: 'RateLimit-*' }, {}],
  ])('keep to one budget between them: %j %j', async (options, settings) => {
    const { start, addGateway, usedIn } = useProvider(options, settings)
    for (const begin of [start, addGateway().start, addGateway().start]) begin()
    expect(await usedIn(MINUTE / 2)).toBeLessThan(80)
  })

  test("keep each other's pauses from their next exchange", async () => {
    const { ask, addGateway, lotus } = useProvider({ limit: 100, dialect: 'RateLimit-*' }, { indexWindow: 0 })
    const other = addGateway()
    other.start()
    await ask('eth_blockNumber')
    await wait(2000)
    refuseOnce(lotus, { 'retry-after': '50' })
    await ask('eth_getBalance', ADDRESS, 'latest')
    const asked = lotus.requests.length
    await wait(45_000)
    expect(lotus.requests.length - asked).toBeLessThanOrEqual(5)
  })

  test('call the store a few times a minute while idle', async () => {
    const { start, store } = useProvider({ limit: 1000 }, { indexWindow: 0, upstreamQuota: '1000/min' })
    const spies = [vi.spyOn(store, 'add'), vi.spyOn(store, 'get')]
    start()
    await wait(2 * MINUTE)
    expect(spies.flatMap(({ mock }) => mock.calls).length).toBeLessThan(30)
  })

  test('do not touch the store for a near node without a quota', async () => {
    const { start, store } = useProvider({ limit: 1e6, delayMs: 0 }, { indexWindow: 20 })
    const spies = [vi.spyOn(store, 'add'), vi.spyOn(store, 'get')]
    start()
    await wait(3000)
    expect(spies.flatMap(({ mock }) => mock.calls)).toEqual([])
  })
})

describe('one upstream', () => {
  async function behind(options: ProviderOptions, settings = {}) {
    const lotus = fakeNode({ epochs: 100 })
    const { fault, seen } = createProvider(options)
    lotus.fault = fault
    const { node, call } = simulate([lotus], settings)
    const head = await call('ChainHead')
    const read = (height: number) => node.call('ChainGetTipSetByHeight', height, head.key)
    return { lotus, node, seen, read: (count: number) => settle(Promise.all(span(1, count).map(read))) }
  }

  test.each(Object.keys(DIALECTS))('has its quota read from %s', async (dialect) => {
    for (const unit of ['requests', 'calls']) {
      const { node } = await behind({ limit: 500, unit, dialect })
      expect(node.upstreams()[0].budget.quota).toEqual({
        [unit]: 500,
        windowMs: expect.closeTo(MINUTE, -3.5),
        source: 'announced',
      })
    }
  })

  test('is sent as much of a batch as it says is left, and the rest in the next window', async () => {
    const { lotus, seen, read } = await behind({ limit: 30, unit: 'calls', windowMs: 2000, dialect: 'RateLimit-*' })
    expect(await read(70)).toHaveLength(70)
    expect([lotus.requests.map(({ length }) => length), seen.refused]).toEqual([[4, 26, 30, 14], []])
  })

  test('is not sent a refused batch whole again, so one that is larger than its quota gets through', async () => {
    const { seen, read } = await behind({ limit: 30, unit: 'calls', windowMs: 1000 })
    expect(await read(70)).toHaveLength(70)
    expect(seen.refused.filter(({ calls }) => calls === 70)).toHaveLength(1)
  })

  test('is never sent more than --upstream-quota states', async () => {
    const { seen, read } = await behind({ limit: 30, unit: 'calls', windowMs: 1000 }, { upstreamQuota: '30calls/s' })
    expect([(await read(100)).length, seen.refused]).toEqual([100, []])
  })

  test.each([
    ['a moment of being busy', times(1, saying('server busy'))],
    ['a contract that speaks of limits', saying('message execution failed: rate limit', 3)],
  ])('is not taken to have a quota for %s', async (_, fault) => {
    const { lotus, node, read } = await behind({ limit: 1e6, delayMs: 0 })
    lotus.fault = fault
    await read(1).catch(ignore)
    expect(node.upstreams()[0].budget).toBeUndefined()
  })
})

describe('settings', () => {
  const endpoints = (input) => endpointsOf(resolveSettings(input))

  test('state a quota for all upstreams, or for one', () => {
    const quotas = endpoints({ upstream: 'a:1,b:2', upstreamQuota: 'none,b:2=5000calls/h' }).map(({ quota }) => quota)
    expect(quotas).toEqual(['none', { calls: 5000, windowMs: 3_600_000 }])
  })

  test.each(['100', '0/min', '100/week', 'c:3=100/min'])('refuse the quota %s', (upstreamQuota) => {
    expect(() => endpoints({ upstream: 'a:1', upstreamQuota })).toThrow(/expected/)
  })

  test('of a preset bring its WebSocket, and its quota unless there is a token', () => {
    const [open, keyed] = [{}, { token: 'key' }].flatMap((input) => endpoints({ network: 'calibration', ...input }))
    expect(open).toMatchObject({ socketUrl: expect.stringMatching(/^wss:/), presetQuota: { requests: 100 } })
    expect([keyed.socketUrl, keyed.presetQuota]).toEqual([open.socketUrl, undefined])
  })
})
