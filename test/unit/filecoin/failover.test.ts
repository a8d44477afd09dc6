import { describe, expect, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { RUBBISH, saying, stall, times } from '../../support/upstreams/faults.ts'
import { fakeNode, refused, settle, simulate, wait, withTwo } from '../../support/upstreams/simulation.ts'

function anotherChain(id = 31_415_926) {
  const other = fakeNode({ epochs: 500 })
  const genesis = other.chain.methods.ChainGetGenesis()
  other.chain.methods.ChainGetGenesis = () => ({ ...genesis, Cids: other.chain.methods.ChainHead().Cids })
  other.chain.methods.StateGetNetworkParams = () => ({ NetworkName: 'other', BlockDelaySecs: 30, Eip155ChainID: id })
  return other
}

test.each(
  Object.entries({ ...RUBBISH, 'no connection': refused, silence: stall, errors: saying('something broke', -32000) }),
)('with %s from the leader, no call fails', async (_, fault) => {
  const { first, call, head, height, leader } = await withTwo({ upstreamRetries: 0 })
  first.fault = fault
  expect(await call('ChainGetParentReceipts', head)).toHaveLength(2)
  expect(await call('StateGetActor', 't01000', head.key)).toMatchObject({ balance: 0n })
  expect([await height(), leader()]).toEqual([10, 'node1'])
})

describe('the breaker', () => {
  test('keeps calls from a node that fails, and lets it back once it passes a check', async () => {
    const { node, first, call, head, problems } = await withTwo()
    first.fault = refused
    for (const _ of span(1, 10)) await call('MpoolPending')
    expect([first.count('MpoolPending'), problems()]).toEqual([3, ['the connection is refused', undefined]])
    first.fault = undefined
    // Without background work, it is a later call that has the check made.
    await wait(7000)
    await call('ChainGetTipSet', head.key)
    await wait(100)
    expect(node.upstreams().map(({ healthy }) => healthy)).toEqual([true, true])
  })

  test.each([RUBBISH['results of another shape'], saying('something broke', -32000)])(
    'is not waited for when the node behind it is well again and the other fails: %#',
    async (fault) => {
      const { first, second, call, head } = await withTwo()
      first.fault = refused
      for (const _ of span(1, 3)) await call('MpoolPending')
      await wait(4000)
      ;[first.fault, second.fault] = [undefined, fault]
      expect(await call('ChainGetTipSet', head.key)).toEqual(head)
    },
  )

  test('frees the calls that a silent node holds, long before their timeout', async () => {
    const { node, first, call, head } = await withTwo()
    node.start()
    first.fault = stall
    const startedAt = Date.now()
    expect(await call('ChainGetTipSet', head.key)).toEqual(head)
    expect(Date.now() - startedAt).toBeLessThan(6000)
  })

  test.each(Object.entries({ silent: stall, dead: refused, babbling: saying('no') }))(
    'shows a %s node within 15 seconds, and its return',
    async (_, fault) => {
      const lotus = fakeNode()
      const { node } = simulate([lotus])
      node.start()
      await wait(10_000)
      expect(node.upstreams()).toEqual([{ name: 'node0', healthy: true, leads: true, height: 10 }])
      lotus.fault = fault
      await wait(13_000)
      expect(node.upstreams()[0].healthy).toBe(false)
      lotus.fault = undefined
      await wait(6000)
      expect(node.upstreams()[0].healthy).toBe(true)
    },
  )

  test('frees even a heavy call when the only node goes silent', async () => {
    const lotus = fakeNode()
    const { node, call, height } = simulate([lotus])
    await height()
    node.start()
    lotus.fault = stall
    const startedAt = Date.now()
    const search = call('GetActorEventsRaw', { fromHeight: 1, toHeight: 2, addresses: [], fields: {} })
    await expect(search).rejects.toMatchObject({ fault: 'unavailable' })
    expect(Date.now() - startedAt).toBeLessThan(20_000)
  })

  test('bounds the load on a dead node, however many calls come', async () => {
    const lotus = fakeNode()
    const { node } = simulate([lotus])
    lotus.fault = refused
    const outcomes = []
    for (const _ of span(1, 500)) {
      outcomes.push(node.call('MpoolPending').catch(({ fault }) => fault))
      await wait(20)
    }
    expect(new Set(await settle(Promise.all(outcomes)))).toEqual(new Set(['unavailable']))
    expect(lotus.requests.length).toBeLessThan(50)
  })
})

describe('the head', () => {
  test('stays with one node while two take turns at being first, or differ in their tips', async () => {
    const { node, first, second, call, leader } = await withTwo()
    node.start()
    for (const _ of span(1, 5)) {
      second.chain.fork(second.chain.head(), [{}])
      await wait(2000)
      first.chain.extend()
      await wait(28_000)
      expect([(await call('ChainHead')).hash, leader()]).toEqual([first.chain.head().hash, 'node0'])
    }
  })

  test('leaves a leader that has stopped, and returns after it has been well for a minute', async () => {
    const { node, first, second, height, leader } = await withTwo()
    node.start()
    second.chain.extend()
    await wait(7000)
    expect([await height(), leader()]).toEqual([11, 'node1'])
    first.chain.extend()
    await wait(65_000)
    expect(leader()).toBe('node0')
  })

  test('does not step back when the next leader is a moment behind', async () => {
    const { first, second, height } = await withTwo()
    first.chain.extend()
    expect(await height()).toBe(11)
    first.fault = refused
    setTimeout(second.chain.extend, 1000)
    expect(await height()).toBe(11)
  })

  test('never comes from a node that lags, even when it is listed first or is the last one left', async () => {
    const [behind, current] = [fakeNode({ epochs: 7 }), fakeNode()]
    const { node, height } = simulate([behind, current])
    expect(await height()).toBe(10)
    expect(node.upstreams()[0]).toMatchObject({ healthy: false, problem: 'it is 3 epochs behind' })
    current.fault = refused
    await expect(height()).rejects.toMatchObject({ fault: 'unavailable' })
    for (const _ of span(1, 3)) behind.chain.extend()
    expect(await height()).toBe(10)
  })
})

describe('a node on another chain', () => {
  test.each([
    ['listed later', () => [fakeNode(), anotherChain()]],
    ['outnumbered', () => [anotherChain(), fakeNode(), fakeNode()]],
  ])('is left out when it is %s', async (_, make) => {
    const nodes = make()
    const other = nodes.find(({ chain }) => chain.head().height === 500)
    const { node, height } = simulate(nodes)
    expect(await height()).toBe(10)
    expect(node.upstreams()[nodes.indexOf(other)].problem).toMatch(/another chain/)
    for (const own of nodes) if (own !== other) own.fault = refused
    await expect(height()).rejects.toMatchObject({ fault: 'unavailable' })
  })

  test('is left out when --network names a different one', async () => {
    expect(await simulate([fakeNode(), anotherChain(314)], { network: 'mainnet' }).height()).toBe(500)
  })

  test('is noticed when it takes the place of a good one', async () => {
    const lotus = fakeNode()
    const { height } = simulate([lotus])
    await height()
    Object.assign(lotus, { chain: anotherChain().chain, fault: times(1, refused) })
    await expect(height()).rejects.toThrow(/another chain/)
  })
})
