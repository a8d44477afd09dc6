import { describe, expect, test } from 'vitest'
import { ZERO_HASH } from '../../src/codec/block.ts'
import { hashToCid } from '../../src/codec/cid.ts'
import { span } from '../../src/support/lists.ts'
import { sleep } from '../../src/support/time.ts'
import { answerAll, onlyFor, RUBBISH, saying, stall, times } from './faults.ts'
import { fakeNode, refused, settle, simulate, wait } from './simulation.ts'

const PRUNED = saying('ipld: could not find bafy')
const SIGNED = {
  message: {
    from: 't01',
    to: 't02',
    nonce: 0n,
    value: 0n,
    gasLimit: 1n,
    gasFeeCap: 1n,
    gasPremium: 1n,
    method: 0n,
    params: [],
  },
  signature: { type: 3, data: new Uint8Array(65) },
}
const TAKEN = answerAll({ result: { '/': 'cid' } })
const SEARCH = { fromHeight: 1, toHeight: 2, addresses: [], fields: {} }

async function withTwo(settings = {}) {
  const [first, second] = [fakeNode(), fakeNode()]
  const gateway = simulate([first, second], settings)
  const head = await gateway.call('ChainHead')
  const leader = () => gateway.node.upstreams().find(({ leads }) => leads)?.name
  const problems = () => gateway.node.upstreams().map(({ problem }) => problem)
  return { ...gateway, first, second, head, leader, problems }
}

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

test('a stray null is taken for neither an empty search nor an empty pool', async () => {
  const { first, second, call } = await withTwo()
  first.fault = RUBBISH['null results']
  second.chain.submit()
  expect(await call('GetActorEventsRaw', SEARCH)).not.toEqual([])
  expect(await call('MpoolPending')).not.toEqual([])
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

describe('what only one node can do', () => {
  test('goes to that node, and soon without a detour', async () => {
    const { first, call, head } = await withTwo()
    first.fault = onlyFor('StateGetActor', PRUNED)
    for (const _ of span(1, 5)) expect(await call('StateGetActor', 't01000', head.key)).toMatchObject({ nonce: 0n })
    expect(first.count('StateGetActor')).toBe(1)
  })

  test('is missing only if every node that could have it says so', async () => {
    const { first, second, call, head } = await withTwo()
    first.fault = second.fault = onlyFor('StateGetActor', PRUNED)
    await expect(call('StateGetActor', 't01000', head.key)).rejects.toMatchObject({ fault: 'missing' })
    second.fault = refused
    await expect(call('StateGetActor', 't01000', head.key)).rejects.toMatchObject({ fault: 'unavailable' })
  })

  test('an unknown hash is unknown while another node is down, unless that one has known more', async () => {
    const { first, second, call, head } = await withTwo()
    second.fault = times(1, refused)
    await expect(call('ChainFindObj', hashToCid(ZERO_HASH))).rejects.toMatchObject({ fault: 'missing' })
    first.fault = onlyFor('ChainReadObj', PRUNED)
    await call('ChainFindObj', hashToCid(head.hash))
    second.fault = refused
    await expect(call('ChainFindObj', hashToCid(head.hash))).rejects.toMatchObject({ fault: 'unavailable' })
  })

  test('an index of hashes is asked wherever it is, and missed when it is down', async () => {
    const { second, call } = await withTwo()
    second.fault = onlyFor('EthGetMessageCidByTransactionHash', TAKEN)
    expect(await call('EthGetMessageCidByTransactionHash', ZERO_HASH)).toBe('cid')
    second.fault = refused
    await expect(call('EthGetMessageCidByTransactionHash', ZERO_HASH)).rejects.toMatchObject({ fault: 'unavailable' })
  })

  test("an event search goes to no node whose head is not the leader's", async () => {
    const { node, first, second, call } = await withTwo()
    first.fault = onlyFor('GetActorEventsRaw', saying('module disabled'))
    expect(await call('GetActorEventsRaw', SEARCH)).not.toEqual([])
    second.chain.fork(second.chain.at(9), [{}])
    node.start()
    await wait(1000)
    await expect(call('GetActorEventsRaw', SEARCH)).rejects.toMatchObject({ fault: 'unsupported' })
  })
})

describe('a push', () => {
  test('goes to a node whose token may write', async () => {
    const { first, second, call } = await withTwo()
    first.fault = saying("missing permission to invoke 'MpoolPush' (need 'write')")
    second.fault = TAKEN
    expect([await call('MpoolPush', SIGNED), await call('MpoolPush', SIGNED)]).toEqual(['cid', 'cid'])
    expect(first.count('MpoolPush')).toBe(1)
  })

  test('that the leader refuses is offered to no other', async () => {
    const { first, second, call } = await withTwo()
    first.fault = saying('message nonce too low')
    await expect(call('MpoolPush', SIGNED)).rejects.toMatchObject({ fault: 'refused', afterLostAnswer: false })
    expect(second.count('MpoolPush')).toBe(0)
  })

  test.each([
    [true, RUBBISH['a connection that breaks']],
    [false, refused],
  ])('says whether an earlier attempt may have arrived: %s', async (afterLostAnswer, fault) => {
    const { first, second, call } = await withTwo()
    first.fault = fault
    second.fault = saying('message with nonce already exists')
    await expect(call('MpoolPush', SIGNED)).rejects.toMatchObject({ fault: 'refused', afterLostAnswer })
  })
})

describe('heavy calls', () => {
  const LIMITS = { upstreamHeavyConcurrency: 2, upstreamQueue: 3 }

  test('are capped, queue up to a bound, and starve nothing else', async () => {
    const lotus = fakeNode()
    const { node, call, height } = simulate([lotus], LIMITS)
    const head = await call('ChainHead')
    lotus.fault = onlyFor('GetActorEventsRaw', () => sleep(10_000))
    const admitted = span(1, 5).map(() => node.call('GetActorEventsRaw', SEARCH))
    await expect(call('GetActorEventsRaw', SEARCH)).rejects.toThrow(/--upstream-queue/)
    expect([await height(), await call('ChainGetTipSet', head.key), await call('MpoolPending')]).toEqual([10, head, []])
    expect([lotus.count('GetActorEventsRaw'), node.isBusy()]).toEqual([2, true])
    expect(await settle(Promise.all(admitted))).toHaveLength(5)
    expect(node.isBusy()).toBe(false)
  })

  test('that time out are not handed to the next node, and open no breaker', async () => {
    const { first, second, call, problems } = await withTwo({ upstreamHeavyTimeoutMs: 1000 })
    first.fault = onlyFor('GetActorEventsRaw', stall)
    for (const _ of span(1, 4)) await expect(call('GetActorEventsRaw', SEARCH)).rejects.toThrow(/no answer within 1 s/)
    expect([second.count('GetActorEventsRaw'), problems()]).toEqual([0, [undefined, undefined]])
  })
})
