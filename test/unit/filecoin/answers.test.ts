import { describe, expect, test } from 'vitest'
import { LimitError, span } from '../../../src/support/index.ts'
import { answerAll, type Fault, onlyFor, RUBBISH, saying, stall, times } from '../../support/upstreams/faults.ts'
import { fakeNode, readWhole, settle, simulate, wait } from '../../support/upstreams/simulation.ts'

async function withOne(settings = {}, runtime = {}) {
  const lotus = fakeNode({ epochs: 50 })
  lotus.chain.methods.StateCompute = () => ({ Trace: ['all', 'of', 'it'] })
  const gateway = simulate([lotus], settings, runtime)
  const head = await gateway.call('ChainHead')
  lotus.requests.length = 0
  const read = (height: number) => gateway.node.call('ChainGetTipSetByHeight', height, head.key)
  const heights = (count: number) => settle(Promise.all(span(1, count).map(async (n) => (await read(n)).height)))
  const compute = () => settle(gateway.node.stream('StateCompute', [1, [], head.key], readWhole))
  return { ...gateway, lotus, head, heights, compute }
}

test('a cold start takes one request, and so does each turn of quick calls', async () => {
  const lotus = fakeNode()
  const { node } = simulate([lotus])
  const cold = ['ChainHead', 'StateGetNetworkParams', 'ChainGetGenesis'].map((method) => node.call(method))
  const [head, params] = await settle(Promise.all(cold))
  await settle(Promise.all(span(1, 9).map((height) => node.call('ChainGetTipSetByHeight', height, head.key))))
  expect([head.height, params.Eip155ChainID]).toEqual([10, 31_415_926])
  expect(lotus.requests.map(({ length }) => length)).toEqual([4, 9])
})

describe.each(Object.entries(RUBBISH))('%s', (_, fault) => {
  test('is retried, in a batch and in a stream', async () => {
    const { lotus, heights, compute } = await withOne()
    lotus.fault = times(1, fault)
    expect(await heights(5)).toEqual(span(1, 5))
    lotus.fault = times(1, fault)
    expect(await compute()).toEqual({ Trace: ['all', 'of', 'it'] })
  })

  test('is an outage while it lasts, and is not remembered', async () => {
    const { lotus, heights, call, height } = await withOne()
    lotus.fault = fault
    await expect(heights(1)).rejects.toMatchObject({ fault: 'unavailable', code: -32002 })
    await expect(call('StateGetActor', 't01000', [])).rejects.toMatchObject({ fault: 'unavailable' })
    await expect(height()).rejects.toMatchObject({ fault: 'unavailable' })
    lotus.fault = undefined
    expect(await heights(5)).toEqual(span(1, 5))
  })
})

test('a tipset other than the one asked for is not taken', async () => {
  const { lotus, call, head } = await withOne()
  lotus.fault = answerAll({ result: lotus.chain.methods.ChainHead() })
  await expect(call('ChainGetTipSet', head.parentKey)).rejects.toMatchObject({ fault: 'unavailable' })
})

test("an error with HTTP 500 is the node's answer, and a lacking method is then not asked for for a minute", async () => {
  const { lotus, call } = await withOne()
  lotus.fault = onlyFor('NetPeers', saying("method 'Filecoin.NetPeers' not found", -32601, 500))
  for (const _ of span(1, 3)) await expect(call('NetPeers')).rejects.toMatchObject({ fault: 'unsupported' })
  expect(lotus.count('NetPeers')).toBe(1)
  lotus.fault = onlyFor('NetPeers', answerAll({ result: [{}] }))
  await wait(60_000)
  expect(await call('NetPeers')).toHaveLength(1)
})

test('a method that a provider bars by HTTP status is unsupported, and leaves it healthy', async () => {
  const { lotus, compute, node } = await withOne()
  lotus.fault = () => ({ status: 403, body: '<html>Forbidden</html>' })
  await expect(compute()).rejects.toMatchObject({ fault: 'unsupported' })
  expect(node.upstreams()[0].healthy).toBe(true)
})

describe('batch limits', () => {
  const over =
    (limit: number, fault: Fault): Fault =>
    (exchange) =>
      exchange.request.length > limit ? fault(exchange) : undefined
  const whole = (message: string, status = 200) => ({
    status,
    body: JSON.stringify({ id: null, error: { code: -32010, message } }),
  })

  test.each<[string, Fault]>([
    ['a stated limit', over(8, () => whole('The batch request was too large; max is 8'))],
    ["Forest's limit on the size of an answer", over(8, () => whole('The batch response was too large'))],
    ['no batches at all', over(0, () => whole('Batched requests are not supported by this server', 400))],
    ['a timeout', over(20, stall)],
    ['HTTP 413', over(8, () => ({ status: 413, body: '<html>Too large</html>' }))],
    ['one error in a list', over(8, () => ({ body: `[${whole('batch too large').body}]` }))],
    ['an error for each call', over(8, saying('batch limit exceeded'))],
    [
      'dropping the rest',
      over(8, async ({ honest }) => ({ body: JSON.stringify(JSON.parse(await honest()).slice(0, 8)) })),
    ],
  ])('are learnt from %s', async (_, fault) => {
    const { lotus, heights } = await withOne()
    lotus.fault = fault
    expect(await heights(40)).toEqual(span(1, 40))
    lotus.requests.length = 0
    await heights(40)
    expect(lotus.count('ChainGetTipSetByHeight')).toBe(40)
  })

  test.each([whole('out of order'), { status: 403, body: 'Forbidden' }])(
    'are not learnt from what single calls get too: %j',
    async (response) => {
      const { lotus, heights } = await withOne()
      lotus.fault = () => response
      await expect(heights(8)).rejects.toThrow()
      lotus.fault = undefined
      await heights(40)
      expect(lotus.requests.at(-1)).toHaveLength(40)
    },
  )

  test('are tried again in time', async () => {
    const { lotus, heights } = await withOne()
    lotus.fault = times(1, () => whole('max is 20'))
    await heights(40)
    await wait(61_000)
    await heights(40)
    expect(lotus.requests.map(({ length }) => length)).toEqual([40, 20, 20, 40])
  })
})

describe('pauses and retries', () => {
  const busy = (seconds: string) => () => ({ status: 429, headers: { 'retry-after': seconds }, body: '' })

  test('nothing is sent before Retry-After has passed, and the batch then goes in halves', async () => {
    const { lotus, heights } = await withOne()
    const sentAt = []
    const fault = times(1, busy('2'))
    lotus.fault = (exchange) => sentAt.push(Date.now()) && fault(exchange)
    expect(await heights(20)).toEqual(span(1, 20))
    expect(lotus.requests.map(({ length }) => length)).toEqual([20, 10, 10])
    expect(sentAt[1] - sentAt[0]).toBeGreaterThanOrEqual(2000)
  })

  test('a long pause, given as a date, fails calls at once and shows in the status', async () => {
    const { lotus, heights, node } = await withOne()
    lotus.fault = times(1, busy(new Date(Date.now() + 120_000).toUTCString()))
    node.start()
    for (const _ of span(1, 3)) await expect(heights(1)).rejects.toThrow(/fewer requests/)
    await wait(100_000)
    expect([lotus.requests.length, node.upstreams()[0].healthy]).toEqual([1, false])
    await wait(25_000)
    expect(node.upstreams()[0].healthy).toBe(true)
  })

  test("a budget that has run out is the caller's error, and says nothing of the node", async () => {
    const { lotus, heights, node } = await withOne()
    lotus.fault = () => Promise.reject(new LimitError('no more subrequests'))
    for (const _ of span(1, 4)) await expect(heights(2)).rejects.toBeInstanceOf(LimitError)
    expect([lotus.requests.length, node.upstreams()[0].healthy]).toEqual([4, true])
  })

  test('calls of different scopes never share a batch', async () => {
    let scope = {}
    const { lotus, node, head } = await withOne({}, { scope: () => scope })
    const calls = [{}, {}].map((own) => {
      scope = own
      return Promise.all([1, 2].map((height) => node.call('ChainGetTipSetByHeight', height, head.key)))
    })
    await settle(Promise.all(calls))
    expect(lotus.requests.map(({ length }) => length)).toEqual([2, 2])
  })
})

describe('other nodes than the latest Lotus', () => {
  test.each([
    [{ Version: '0.34.0', Agent: 'forest' }, 0],
    [{ Version: '0.20.0+git.abc' }, 0],
    [{ Version: '1.36.0' }, 1],
  ])('null is an absent actor from %j after %d more calls', async (version, confirmations) => {
    const forest = fakeNode()
    const StateLookupID = () => {
      throw new Error('Failed to lookup the id address')
    }
    Object.assign(forest.chain.methods, { Version: () => version, StateGetActor: () => null, StateLookupID })
    await expect(simulate([forest]).call('StateGetActor', 't1x', [])).rejects.toMatchObject({ fault: 'no-actor' })
    expect(forest.count('StateLookupID')).toBe(confirmations)
  })

  test('a rival that Forest lists but that was not executed is left out', async () => {
    const { lotus, call, head } = await withOne()
    const rest = { To: 't3', Value: '0', GasLimit: 1, GasFeeCap: '1', GasPremium: '1', Method: 0 }
    const listed = (cid, From, Nonce) => ({ Cid: { '/': cid }, Message: { ...rest, From, Nonce } })
    lotus.fault = answerAll({
      result: [listed('a', 't1', 0), listed('b', 't2', 0), listed('c', 't1', 0), listed('d', 't1', 1)],
    })
    expect((await call('ChainGetParentMessages', head)).map(({ cid }) => cid)).toEqual(['a', 'b', 'd'])
  })
})
