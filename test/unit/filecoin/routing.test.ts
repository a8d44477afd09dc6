import { describe, expect, test } from 'vitest'
import { ZERO_HASH } from '../../../src/codec/block.ts'
import { hashToCid } from '../../../src/codec/cid.ts'
import { sleep, span } from '../../../src/support/index.ts'
import { answerAll, onlyFor, RUBBISH, saying, stall, times } from '../../support/upstreams/faults.ts'
import { fakeNode, refused, settle, simulate, wait, withTwo } from '../../support/upstreams/simulation.ts'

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

test('a stray null is not taken for an empty pool', async () => {
  const { first, second, call } = await withTwo()
  first.fault = RUBBISH['null results']
  second.chain.submit()
  expect(await call('MpoolPending')).not.toEqual([])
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

  test('that one node does not offer is unsupported, whatever a broken other says', async () => {
    const { first, second, call } = await withTwo()
    first.fault = saying('something broke', -32000)
    second.fault = saying("method 'Filecoin.MpoolPushUntrusted' not found", -32601)
    await expect(call('MpoolPushUntrusted', SIGNED)).rejects.toMatchObject({ fault: 'unsupported' })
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
