import { expect, test } from 'vitest'
import { maskId } from '../../../src/codec/address.ts'
import { groupBy, span } from '../../../src/support/index.ts'
import { useGateway } from '../../support/gateway.ts'
import { createSparseChain, useIndexed } from '../../support/indexer.ts'
import { scenario } from '../../support/recording.ts'
import { addMainnetMessages } from '../../support/synthetic/mainnet-messages.ts'
import { CONTRACTS, createSyntheticChain } from '../../support/synthetic-chain.ts'

test('every party of the recording is found in its epochs, however its messages spell it', async () => {
  const { ethereum, gateway, chain } = await useGateway({ settings: { maxLogRange: 40 } })
  const blocks = await Promise.all(
    span(1, scenario.blocks.latest).map((at) => ethereum.call('eth_getBlockReceipts', at)),
  )
  const parts = blocks
    .flat()
    .flatMap(({ from, to, contractAddress, blockNumber }) =>
      [from, to, contractAddress].filter(Boolean).map((party) => [party, Number(blockNumber)]),
    )
  const parties = groupBy(parts, ([party]) => party)
  expect([...parties.keys()].filter((party) => party.startsWith('0xff00')).length).toBeGreaterThan(2)

  const walk = { view: await chain.head.current(), from: 0, isBackwards: false, limit: 1000 }
  for (const [party, own] of parties) {
    const { transactions, isLast } = await gateway.services.index.findAccountPage(party, walk)
    const heights = transactions.map(({ round }) => round.height)
    expect([party, isLast, heights]).toEqual([party, true, expect.arrayContaining(own.map(([, height]) => height))])
  }
  const stranger = await gateway.services.index.findAccountPage(`0x${'ab'.repeat(20)}`, walk)
  expect(stranger).toEqual({ transactions: [], isLast: true })
})

test("an address's page has what was sent to its masked id, and is that id's page too", async () => {
  const chain = createSyntheticChain({ epochs: 5, logs: 0 })
  const toMasked = (signed, height) =>
    height === 2 ? { ...signed, message: { ...signed.message, to: 't01000' } } : signed
  const { hashesAt } = addMainnetMessages(chain, 1, toMasked)
  const actor = chain.methods.StateGetActor('t01000')
  Object.assign(chain.methods, { StateLookupID: () => 't01000', StateGetActor: () => actor })
  const { index, head } = useIndexed(chain)
  const walk = { view: await head.current(), from: 1, isBackwards: false, limit: 9 }
  for (const address of [CONTRACTS[0], maskId(1000)]) {
    const { transactions } = await index.findAccountPage(address, walk)
    expect(transactions.map(({ execution }) => execution.transaction.hash)).toEqual(span(1, 4).flatMap(hashesAt))
  }
})

async function useWalks(settings) {
  const chain = createSparseChain(205, 10)
  // The synthetic chain has no ids, and its messages use none.
  chain.methods.StateLookupID = () => 't01001'
  const { index, head } = useIndexed(chain, { maxLogRange: 20, ...settings })
  const view = await head.current()
  return async (from, isBackwards, limit) => {
    const { transactions, ...page } = await index.findAccountPage(CONTRACTS[1], { view, from, isBackwards, limit })
    return { heights: transactions.map(({ round }) => round.height), ...page }
  }
}

test('a walk goes page by page to either end of the chain', async () => {
  const walk = await useWalks({})
  expect(await walk(199, true, 3)).toEqual({ heights: [180, 140, 100], isLast: false })
  expect(await walk(99, true, 3)).toEqual({ heights: [60, 20], isLast: true })
  expect(await walk(21, false, 2)).toEqual({ heights: [60, 100], isLast: false })
  expect(await walk(140, false, 2)).toEqual({ heights: [140, 180], isLast: true })
  expect(await walk(205, false, 2)).toEqual({ heights: [], isLast: true })
  expect(await walk(-1, true, 2)).toEqual({ heights: [], isLast: true })
})

test('a walk says where the index ends, and reads a gap that is short', async () => {
  const walk = await useWalks({ indexWindow: 95 })
  const warning = expect.stringContaining('the search ended at block 109')
  expect(await walk(199, true, 9)).toEqual({ heights: [180, 140], isLast: false, warning })
  await expect(walk(0, false, 9)).rejects.toThrow('the search ended at block 0')
  expect(await walk(95, false, 9)).toEqual({ heights: [100, 140, 180], isLast: true })
})
