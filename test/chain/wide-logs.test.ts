import { expect, onTestFinished, test } from 'vitest'
import { quantity, word } from '../../src/codec/bytes.ts'
import { createGateway } from '../../src/index.ts'
import { CONTRACTS, createSyntheticChain } from '../support/synthetic-chain.ts'
import { createSyntheticNode } from '../support/synthetic-node.ts'

const EPOCHS = 400
const whole = { fromBlock: '0x0', toBlock: quantity(EPOCHS - 1) }
const rare = { ...whole, topics: [null, word(301)] }

function setUp(settings = {}) {
  const chain = createSyntheticChain({ epochs: EPOCHS, transactions: 2, logs: 1 })
  const node = createSyntheticNode(chain)
  const gateway = createGateway({ upstream: 'http://127.0.0.1:1', ...settings }, { runtime: { fetch: node.fetch } })
  onTestFinished(gateway.close)
  async function call(method, ...params) {
    const response = await gateway.request('/', { method: 'POST', body: JSON.stringify({ id: 1, method, params }) })
    const { result, error } = await response.json()
    return result ?? error
  }
  return { chain, call, tipsetsRead: () => node.takeCalls()['Filecoin.ChainGetParentReceipts'] ?? 0 }
}

const theRareLog = [expect.objectContaining({ topics: [expect.any(String), word(301)] })]

test("a rare event is found by the node's search, reading only its tipset and the newest", async () => {
  const { call, tipsetsRead } = setUp()
  expect(await call('eth_getLogs', rare)).toEqual(theRareLog)
  expect(tipsetsRead()).toBeLessThanOrEqual(4)
})

test('every tipset is read when the node cannot vouch for the range', async () => {
  const { chain, call } = setUp()
  // As Lotus does with a range that is indexed in part: what it has, or an error if that is nothing.
  chain.methods.GetActorEventsRaw = ({ fields }) => {
    if (fields.t2) return [{ height: 390 }]
    throw new Error('not found in index')
  }
  expect(await call('eth_getLogs', rare)).toEqual(theRareLog)
})

test('a re-org during the search does not hide a log', async () => {
  const { chain, call } = setUp()
  chain.methods.GetActorEventsRaw = () => {
    if (chain.head().height === EPOCHS) chain.setHead(chain.at(100))
    return null
  }
  expect(await call('eth_getLogs', rare)).toEqual(theRareLog)
})

test.each([
  ['the search is switched off', { eventSearch: false }, rare, 1],
  ['the filter could match a log that the search leaves out', {}, { ...whole, address: CONTRACTS[0] }, 199],
])('every tipset is read, once, when %s', async (_, settings, filter, least) => {
  const { chain, call, tipsetsRead } = setUp(settings)
  chain.methods.GetActorEventsRaw = () => null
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
