import { expect, onTestFinished, test, vi } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { span } from '../../../src/support/index.ts'
import { createSparseChain, grow, useIndexed } from '../../support/indexer.ts'
import { hashOf } from '../../support/redis-gateways.ts'
import { onFastClock } from '../../support/simulation/clock.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'

const IN_PROGRESS = { code: -32000, message: 'transaction indexing is in progress' }

/** The node says "not found" for the messages of the heights that `lacks`. Gives the heights that it is asked for. */
function refusing(chain, lacks) {
  const read = chain.methods.ChainGetParentMessages
  const asked: number[] = []
  chain.methods.ChainGetParentMessages = (block) => {
    const { height } = chain.parentOf(block)
    asked.push(height)
    return read(lacks(height) ? { '/': 'pruned' } : block)
  }
  return asked
}

function setUp(chain, settings = {}) {
  const indexed = useIndexed(chain, settings)
  const receiptAt = (height) => indexed.call('eth_getTransactionReceipt', chain.hashesOf(chain.at(height))[0])
  return { ...indexed, receiptAt, unknown: () => indexed.call('eth_getTransactionReceipt', hashOf('unknown')) }
}

test.each([1, 3])('%i stray "not found" do not shorten the window', (strays) =>
  onFastClock(async () => {
    const chain = createSyntheticChain({ epochs: 100, transactions: 1 })
    refusing(chain, (height) => height === 83 && strays-- > 0)
    const { receiptAt, unknown, index } = setUp(chain)
    expect(await unknown()).toBeNull()
    expect(index.window.progress()).toEqual({ indexed: 100, wanted: 100 })
    expect([await receiptAt(2), await receiptAt(83)]).toMatchObject([{ blockNumber: '0x2' }, { blockNumber: '0x53' }])
  }),
)

test("a hole in the node's history hides nothing below it, and makes a miss an error", async () => {
  const chain = createSparseChain(300, 10)
  refusing(chain, (height) => height >= 200 && height <= 250)
  const { receiptAt, advance, index } = setUp(chain, { indexWaitMs: 1000 })
  while ((await advance()) < 1500);
  expect(index.window.progress()).toEqual({ indexed: 253, wanted: 299 })
  expect([await receiptAt(10), await receiptAt(220)]).toMatchObject([{ blockNumber: '0xa' }, IN_PROGRESS])
})

test('after a long rest it reads the newest epochs first, and gets past those that were pruned meanwhile', async () => {
  const chain = createSparseChain(100, 10)
  const { receiptAt, unknown, fillWindow, head } = setUp(chain)
  await fillWindow()
  grow(chain, 1001, 10)
  const asked = refusing(chain, (height) => height < 600)
  await head.refresh()
  expect(await receiptAt(1100)).toMatchObject({ blockNumber: quantity(1100) })
  expect(Math.min(...asked)).toBeGreaterThan(1080)
  expect(await unknown()).toBeNull()
  expect([await receiptAt(600), await receiptAt(50)]).toMatchObject([{ blockNumber: '0x258' }, { code: -32002 }])
})

test('a transaction that was just mined is found while background work gets none of the quota', async () => {
  const chain = createSyntheticChain({ epochs: 500, transactions: 1 })
  const { receiptAt, gateway, head } = setUp(chain)
  gateway.services.chain.node.admit = async ({ priority, signal }) => {
    if (priority !== 'client') await new Promise((resolve) => signal.addEventListener('abort', resolve))
  }
  gateway.start()
  for (const epochs of [1, 30]) {
    for (const _ of span(1, epochs + 3)) chain.extend()
    const height = (await head.refresh()).latest.height - 2
    expect(await receiptAt(height)).toMatchObject({ blockNumber: quantity(height) })
  }
})

test('a hundred old blocks cost the node one long walk', async () => {
  const chain = createSyntheticChain({ epochs: 20_000, transactions: 0, nullEvery: 16 })
  const walks: number[] = []
  for (const name of ['ChainGetTipSetByHeight', 'ChainGetTipSetAfterHeight']) {
    const find = chain.methods[name]
    chain.methods[name] = (height, key) => {
      walks.push(chain.methods.ChainGetTipSet(key).Height - height)
      return find(height, key)
    }
  }
  const { call } = setUp(chain)
  const heights = span(401, 500).filter((height) => height % 16)
  const blocks = await Promise.all(heights.map((height) => call('eth_getBlockByNumber', quantity(height), false)))
  expect(blocks.map(({ hash }) => hash)).toEqual(heights.map((height) => chain.at(height).hash))
  await call('eth_getBlockByNumber', quantity(511), false)
  expect(walks.filter((epochs) => epochs > 1000)).toHaveLength(1)
})

test('a large pool is read once for many unknown hashes, and again for one that the node knows', async () => {
  const chain = createSyntheticChain({ epochs: 5, transactions: 1 })
  const [pooled] = span(1, 1000).map(chain.submit)
  const read = chain.methods.MpoolPending
  let reads = 0
  const known: string[] = []
  chain.methods.EthGetMessageCidByTransactionHash = (hash) =>
    known.includes(hash) ? chain.methods.ChainHead().Cids[0] : null
  chain.methods.MpoolPending = () => ++reads && read()
  const { call, head } = setUp(chain)
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(vi.useRealTimers)
  for (const seed of span(1, 5)) expect(await call('eth_getTransactionByHash', hashOf(seed))).toBeNull()
  expect(await call('eth_getTransactionByHash', pooled)).toMatchObject({ blockNumber: null })
  expect(reads).toBe(1)

  const later = chain.submit()
  known.push(later)
  expect(await call('eth_getTransactionByHash', later)).toMatchObject({ hash: later })
  for (const _ of span(1, 2)) chain.extend()
  await head.refresh()
  expect(await call('eth_getTransactionByHash', pooled)).toMatchObject({ blockNumber: '0x6' })
  expect(reads).toBe(2)
})
