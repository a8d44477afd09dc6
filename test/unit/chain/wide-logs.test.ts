import { expect, test } from 'vitest'
import { maskId } from '../../../src/codec/address.ts'
import { quantity, word } from '../../../src/codec/bytes.ts'
import { span } from '../../../src/support/index.ts'
import { useSyntheticGateway } from '../../support/chain.ts'
import { logsIn } from '../../support/indexer.ts'
import { CONTRACTS, createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

const EPOCHS = 400
const whole = { fromBlock: '0x0', toBlock: quantity(EPOCHS - 1) }
const rare = { ...whole, topics: [null, word(301)] }

function setUp(settings = {}) {
  const { chain, call, takeCalls } = useSyntheticGateway({ epochs: EPOCHS, transactions: 2, logs: 1 }, settings)
  return { chain, call, tipsetsRead: () => takeCalls()['Filecoin.ChainGetParentReceipts'] ?? 0 }
}

/** A search that shows events where any will do, and otherwise does as told. */
const searching = (filtered) => (filter) =>
  filter.addresses.length || Object.keys(filter.fields).length ? filtered(filter) : [{ height: 1 }]

const theRareLog = [expect.objectContaining({ topics: [expect.any(String), word(301)] })]

test("a rare event is found by the node's search, reading only the tipsets beside it and at the ends", async () => {
  const { call, tipsetsRead } = setUp()
  expect(await call('eth_getLogs', rare)).toEqual(theRareLog)
  expect(tipsetsRead()).toBeLessThanOrEqual(6)
})

/** As Lotus: what it has of a range, or an error if that is nothing and it lacks one of the ends. */
function withHole(chain, from, to) {
  const search = chain.methods.GetActorEventsRaw
  const lacks = (height) => from <= height && height <= to
  chain.methods.GetActorEventsRaw = (filter) => {
    const events = search(filter).filter(({ height }) => !lacks(height))
    if (!events.length && (lacks(filter.fromHeight) || lacks(filter.toHeight))) throw new Error('not found in index')
    return events
  }
}

test.each([
  [151, 151],
  [140, 170],
  [0, 300],
])("a hole in the node's events from %i to %i loses no log", async (from, to) => {
  const { chain, call, tipsetsRead } = setUp()
  withHole(chain, from, to)
  expect(await call('eth_getLogs', rare)).toEqual(theRareLog)
  expect(tipsetsRead()).toBeLessThan(to - from + 10)
})

test('no log is lost where an archive and a pruned node answer in turn', async () => {
  const options = { epochs: EPOCHS, transactions: 2, logs: 1 }
  const pruned = createSyntheticChain(options)
  withHole(pruned, 0, 200)
  let turn = 0
  const proxy = (url, request) => {
    const body = JSON.stringify(request)
    return body.includes('GetActorEventsRaw') && turn++ % 3
      ? createSyntheticNode(pruned).fetch(url, { body })
      : undefined
  }
  const { chain, call } = useSyntheticGateway(options, {}, proxy)
  const filter = { ...whole, topics: [null, span(1, 72).map((n) => word(11 * n))] }
  expect(await call('eth_getLogs', filter)).toMatchObject(logsIn(chain, { topics: filter.topics }))
})

test("a broken proxy's nulls are not taken for an empty search", async () => {
  const nulls = (_, request) =>
    Array.isArray(request) && request[0].method.endsWith('GetActorEventsRaw')
      ? Response.json(request.map(({ id }) => ({ id, result: null })))
      : undefined
  const { call } = useSyntheticGateway({ epochs: EPOCHS, transactions: 2, logs: 1 }, {}, nulls)
  expect(await call('eth_getLogs', rare)).toEqual(theRareLog)
})

test('a list of both ids and f410 addresses, for which Lotus finds nothing, loses no log', async () => {
  const { chain, call, tipsetsRead } = setUp()
  const search = chain.methods.GetActorEventsRaw
  chain.methods.GetActorEventsRaw = (filter) =>
    new Set(filter.addresses.map((address) => address[1])).size > 1 ? null : search(filter)
  expect(await call('eth_getLogs', { ...rare, address: [CONTRACTS[1], maskId(1024)] })).toEqual(theRareLog)
  expect(tipsetsRead()).toBeLessThanOrEqual(6)
})

test.each([
  ['part', 160, 21],
  ['all', EPOCHS, 110],
])(
  "a snapshot's tipsets, indexed without their events, are read where they are %s of the range",
  async (_, imported, read) => {
    const { chain, call, tipsetsRead } = setUp()
    const search = chain.methods.GetActorEventsRaw
    chain.methods.GetActorEventsRaw = (filter) =>
      search({ ...filter, fromHeight: Math.max(imported, filter.fromHeight) })
    expect(await call('eth_getLogs', { ...rare, fromBlock: quantity(140), toBlock: quantity(249) })).toEqual(theRareLog)
    expect(tipsetsRead()).toBe(read)
  },
)

test('a re-org during the search does not hide a log', async () => {
  const { chain, call } = setUp()
  chain.methods.GetActorEventsRaw = searching(() => {
    if (chain.head().height === EPOCHS) chain.setHead(chain.at(100))
    return null
  })
  expect(await call('eth_getLogs', rare)).toEqual(theRareLog)
})

test.each([
  ['the search is switched off', { eventSearch: false }, rare, 1],
  ['the filter could match a log that the search leaves out', {}, { ...whole, address: CONTRACTS[0] }, 199],
])('every tipset is read, once, when %s', async (_, settings, filter, least) => {
  const { chain, call, tipsetsRead } = setUp(settings)
  chain.methods.GetActorEventsRaw = searching(() => null)
  expect((await call('eth_getLogs', filter)).length).toBeGreaterThanOrEqual(least)
  expect(tipsetsRead()).toBe(EPOCHS - 1)
  expect(await call('eth_getLogs', { ...rare, fromBlock: '0x1' })).toEqual(theRareLog)
  expect(tipsetsRead()).toBe(0)
})

test('block 0 is served by a node that refuses old tipsets', async () => {
  const { chain, call } = setUp()
  chain.methods.ChainGetTipSetByHeight = () => {
    throw new Error('bad tipset height: lookbacks of more than 24h0m0s are disallowed')
  }
  expect(await call('eth_getBlockByNumber', 'earliest')).toMatchObject({ hash: chain.at(0).hash, transactions: [] })
  expect(await call('eth_getBlockByNumber', '0x1')).toMatchObject({ code: -32002 })
})
