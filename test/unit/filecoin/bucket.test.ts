import { AsyncLocalStorage } from 'node:async_hooks'
import { describe, expect, onTestFinished, test } from 'vitest'
import { QuotaError } from '../../../src/filecoin/index.ts'
import { ignore, span, Timeline } from '../../../src/support/index.ts'
import { times } from '../../support/upstreams/faults.ts'
import { createProvider, type ProviderOptions } from '../../support/upstreams/provider.ts'
import { fakeNode, settle, simulate, wait } from '../../support/upstreams/simulation.ts'

const MINUTE = 60_000
const [ALICE, BOB] = ['alice', 'bob'].map((client) => ({ priority: 'client', client }) as const)

async function behind(options: Partial<ProviderOptions> = {}, settings = {}) {
  const lotus = fakeNode({ epochs: 5 })
  const { fault, seen } = createProvider({ limit: Number.POSITIVE_INFINITY, delayMs: 0, ...options })
  lotus.fault = fault
  const timelines = new AsyncLocalStorage<Timeline>()
  // Left on, it would slow every later file in this process.
  onTestFinished(() => timelines.disable())
  const { node, call, height } = simulate([lotus], settings, { timelines })
  await height()
  const ask = () => call('Version')
  return {
    node,
    lotus,
    seen,
    ask,
    /** A cheap call within a client's request. Gives its error, if any. */
    askAs: (client: string) =>
      timelines.run(Object.assign(new Timeline(), { client }), () =>
        node.call('Version').then(ignore, (error) => error),
      ),
    status: () => node.upstreams()[0],
    async send(count: number) {
      for (const _ of span(1, count)) await ask()
    },
    async refuseOnce(headers) {
      const refusal = times(1, () => ({ status: 429, headers, body: '' }))
      lotus.fault = (exchange) => refusal(exchange) ?? fault(exchange)
      return ask().catch((error) => error)
    },
  }
}

describe('one stray 429', () => {
  test('with a reset in milliseconds stops requests for a minute, as its error says', async () => {
    const { refuseOnce, ask, status } = await behind()
    const headers = { 'x-ratelimit-limit': '100', 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '30000' }
    expect((await refuseOnce(headers)).message).toMatch(/allows more in 60 s/)
    expect(status().budget.pauseMs).toBeGreaterThan(59_000)
    await wait(MINUTE)
    await ask()
    expect(status().budget).toBeUndefined()
  })

  test('with a limit of 10 binds only until the next answer', async () => {
    const { refuseOnce, status, node } = await behind()
    await refuseOnce({ 'ratelimit-limit': '10', 'ratelimit-remaining': '0', 'ratelimit-reset': '1' })
    expect([status().budget, node.isCostly()]).toEqual([undefined, false])
  })

  test('with Retry-After: 3600 is a pause of five minutes that shows, and no quota', async () => {
    const { send, refuseOnce, status, ask } = await behind()
    await send(30)
    expect((await refuseOnce({ 'retry-after': '3600' })).message).toMatch(/allows more in 300 s/)
    expect(status().healthy).toBe(false)
    await wait(5 * MINUTE)
    await ask()
    expect(status()).toEqual({ name: 'node0', healthy: true, leads: true, height: 5 })
  })

  test('from a node that then goes down gives no quota once it is back', async () => {
    const { send, refuseOnce, status, lotus, ask } = await behind()
    await send(39)
    await refuseOnce({ 'retry-after': '1' })
    const { fault } = lotus
    lotus.fault = () => ({ status: 502, body: '' })
    await ask().catch(ignore)
    expect(status()).toMatchObject({ healthy: false, budget: { quota: { source: 'learnt' } } })
    lotus.fault = fault
    await ask()
    expect(status()).toEqual({ name: 'node0', healthy: true, leads: true, height: 5 })
  })

  test('amid traffic gives a quota that holds, then climbs, and is then forgotten', async () => {
    const { send, refuseOnce, status } = await behind()
    await send(39)
    await refuseOnce({ 'retry-after': '5' })
    const limits = []
    for (const minutes of [4, 10, 12]) {
      await wait(minutes * MINUTE)
      limits.push(status().budget?.quota.requests)
    }
    expect(limits).toEqual([40, expect.closeTo(94, 0), undefined])
  })
})

test('a reset that counts down in milliseconds is read as such', async () => {
  const { lotus, ask, status } = await behind()
  const resetAt = Date.now() + 50_000
  let remaining = 90
  lotus.fault = async ({ honest }) => ({
    body: await honest(),
    headers: {
      'ratelimit-limit': '100',
      'ratelimit-remaining': `${remaining--}`,
      'ratelimit-reset': `${resetAt - Date.now()}`,
    },
  })
  await ask()
  await ask()
  expect(status().budget.quota).toMatchObject({ requests: 100, windowMs: MINUTE })
})

test.each([
  [100, true],
  [100_000, false],
])('an announced quota of %d makes round trips costly: %s', async (limit, isCostly) => {
  expect((await behind({ limit, dialect: 'RateLimit-*' })).node.isCostly()).toBe(isCostly)
})

test('a node at 5 ms over TLS has no quota, and is not costly', async () => {
  const { node, status } = await behind({ delayMs: 5 }, { upstream: 'https://node0/rpc/v1' })
  expect([status().budget, node.isCostly(), node.affordableTipsets(ALICE)]).toEqual([
    undefined,
    false,
    Number.POSITIVE_INFINITY,
  ])
})

test("a client's bulk work ends at its share, and leaves room for another's and for cheap calls", async () => {
  const { node, send, seen } = await behind({ limit: 100 }, { upstreamQuota: '100/min' })
  async function stepsOf(client) {
    for (let steps = 0; ; steps++) {
      const error = await settle(node.admit(client).catch((error) => error))
      if (error) return [steps, error]
      await send(4)
    }
  }
  const affordable = node.affordableTipsets(ALICE)
  expect(await stepsOf(ALICE)).toEqual([8, expect.any(QuotaError)])
  expect([affordable > 40, node.affordableTipsets(ALICE), node.affordableTipsets(BOB) > 40]).toEqual([true, 1, true])
  expect((await stepsOf(BOB))[0]).toBe(8)
  expect((await stepsOf({ ...BOB, client: 'carol' }))[0]).toBeLessThan(4)
  await send(20)
  expect(seen.refused).toEqual([])
})

describe("one client's flood of cheap calls", () => {
  /** Alice asks without a rest, and Bob every five seconds. Gives how often each was answered in that many minutes. */
  async function flood({ askAs }: Awaited<ReturnType<typeof behind>>, minutes: number, atOnce = 1) {
    const answered = { alice: 0, bob: 0 }
    const asking: Promise<unknown>[] = []
    for (const tick of span(1, minutes * 240)) {
      const clients = [...Array(atOnce).fill('alice'), ...(tick % 20 ? [] : ['bob'])]
      for (const client of clients) asking.push(askAs(client).then((error) => error ?? answered[client]++))
      await wait(250)
    }
    await settle(Promise.all(asking))
    return answered
  }

  test.each<[string, Partial<ProviderOptions>, object, number]>([
    ['stated', {}, { upstreamQuota: '100/min' }, 1],
    ['announced', { dialect: 'RateLimit-*' }, {}, 1],
    ['counted in calls', { unit: 'calls' }, { upstreamQuota: '100calls/min' }, 5],
  ])('leaves another client its answers, where the quota is %s', async (_, options, settings, atOnce) => {
    const gateway = await behind({ limit: 100, ...options }, settings)
    const { alice, bob } = await flood(gateway, 3, atOnce)
    expect([bob, gateway.seen.refused]).toEqual([36, []])
    expect(alice).toBeGreaterThan(3 * 60)
  })

  test('does so too once an unannounced quota has been met twice', async () => {
    const gateway = await behind({ limit: 100 })
    await flood(gateway, 2)
    expect((await flood(gateway, 3)).bob).toBe(36)
  })

  test('is refused with the time to wait, though it comes all at once', async () => {
    const { askAs } = await behind({ limit: 100, unit: 'calls' }, { upstreamQuota: '100calls/min' })
    const errors = (await settle(Promise.all(span(1, 200).map(() => askAs('alice'))))).filter(Boolean)
    expect(errors.length).toBeLessThanOrEqual(120)
    expect(errors[0]).toMatchObject({ code: -32005, message: expect.stringMatching(/retry in 6\d s/) })
    expect(await settle(askAs('bob'))).toBeUndefined()
  })

  test('is not held to what one stray 429 seemed to show', async () => {
    const gateway = await behind()
    await gateway.send(30)
    await gateway.refuseOnce({ 'retry-after': '5' })
    expect(await flood(gateway, 1)).toEqual({ alice: 240, bob: 12 })
  })

  test('nor, while it is alone, to what two seemed to show', async () => {
    const { send, refuseOnce, askAs } = await behind()
    for (const _ of [1, 2]) {
      await send(30)
      await wait(50_000)
      await refuseOnce({ 'retry-after': '1' })
    }
    const errors = []
    for (const _ of span(1, 200)) errors.push(await settle(askAs('alice')))
    expect(errors).toEqual(Array(200).fill(undefined))
  })

  test('nor after a node has refused everything for ten seconds', async () => {
    const gateway = await behind()
    await gateway.send(30)
    const [{ fault }, until] = [gateway.lotus, Date.now() + 10_000]
    const refusal = { status: 429, headers: { 'retry-after': '1' }, body: '' }
    gateway.lotus.fault = (exchange) => (Date.now() < until ? refusal : fault(exchange))
    await gateway.ask()
    expect(await flood(gateway, 1)).toEqual({ alice: 240, bob: 12 })
  })
})

test.each([100, 150])('behind an unannounced %d a minute, no client fails in 40 minutes of indexing', async (limit) => {
  const { node, seen } = await behind({ limit, delayMs: 80 })
  const stop = new AbortController()
  async function fill() {
    while (!stop.signal.aborted) {
      await node.admit({ priority: 'background', signal: stop.signal }, 20)
      for (const _ of span(1, 11)) await node.call('Version').catch(ignore)
    }
  }
  const filling = fill()
  const failedAt = []
  for (const _ of span(1, 600)) {
    node.call('Version').catch(() => failedAt.push(Date.now()))
    await wait(4000)
  }
  stop.abort()
  await settle(filling)
  expect(failedAt).toEqual([])
  expect(seen.used).toBeGreaterThan(40 * limit * 0.4)
})
