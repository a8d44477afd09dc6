import { afterAll, beforeAll, expect, test } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { span } from '../../../src/support/index.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'

const numbers = span(0, scenario.blocks.latest).map(quantity)
const nullRounds = numbers.filter((number) => !lotus('eth_getBlockByNumber', number, false))

let gateway
let blocks
beforeAll(async () => {
  gateway = await startGateway()
  blocks = await Promise.all(numbers.map((number) => gateway.ethereum.call('eth_getBlockByNumber', number, false)))
})
afterAll(() => gateway.close())

test('every number has a block, linked to the one before and 30 seconds after it', () => {
  expect(nullRounds.length).toBeGreaterThan(3)
  expect(blocks.map(({ number }) => number)).toEqual(numbers)
  expect(blocks.slice(1).map(({ parentHash }) => parentHash)).toEqual(blocks.slice(0, -1).map(({ hash }) => hash))
  expect(blocks.map(({ timestamp }) => timestamp - blocks[0].timestamp)).toEqual(numbers.map((number) => number * 30))
})

test('real blocks keep their hashes', () => {
  const real = blocks.filter(({ number }) => !nullRounds.includes(number))
  expect(real.map(({ hash }) => hash)).toEqual(
    real.map(({ number }) => lotus('eth_getBlockByNumber', number, false).hash),
  )
})

test('a null round is empty, with the next base fee and the state before it', async () => {
  const { call } = gateway.ethereum
  const { address } = scenario.accounts.alice
  for (const number of nullRounds) {
    const block = blocks[Number(number)]
    expect(block).toMatchObject({
      transactions: [],
      gasUsed: '0x0',
      baseFeePerGas: blocks[Number(number) + 1].baseFeePerGas,
      stateRoot: blocks[number - 1].stateRoot,
    })
    expect(await call('eth_getBlockReceipts', number)).toEqual([])
    expect(await call('eth_getLogs', { blockHash: block.hash })).toEqual([])
    expect(await call('eth_getBlockTransactionCountByHash', block.hash)).toBe('0x0')
    expect(await call('eth_getBalance', address, { blockHash: block.hash })).toBe(
      await call('eth_getBalance', address, quantity(number - 1)),
    )
  }
})

test("a null round's hash resolves on a replica that has never seen it, and only in this dialect", async () => {
  const other = await useGateway()
  const block = blocks[Number(nullRounds.at(-1))]
  expect(await other.ethereum.call('eth_getBlockByHash', block.hash, false)).toEqual(block)
  expect(await other.call('eth_getBlockByHash', block.hash, false)).toBeNull()
  expect(await other.ethereum.call('eth_getBlockByHash', `0x00000000${block.hash.slice(10)}`, false)).toBeNull()
})

test('log indexes have no gaps, and agree between receipts and searches', async () => {
  const { call } = gateway.ethereum
  const { blockNumber, blockHash } = await call('eth_getTransactionReceipt', scenario.transactions.builtinEvent.hash)
  const logs = (await call('eth_getBlockReceipts', blockNumber)).flatMap((receipt) => receipt.logs)
  expect(logs.map(({ logIndex }) => Number(logIndex))).toEqual(span(0, logs.length - 1))
  expect(await call('eth_getLogs', { blockHash })).toEqual(logs)
  expect(await call('eth_getLogs', { fromBlock: blockNumber, toBlock: blockNumber })).toEqual(logs)
  expect((await call('eth_getTransactionReceipt', logs.at(-1).transactionHash)).logs.at(-1)).toEqual(logs.at(-1))
  expect(await gateway.call('eth_getLogs', { blockHash })).not.toEqual(logs)
})

test('a setting makes it the dialect of /', async () => {
  const { call } = await useGateway({ settings: { dialect: 'ethereum' } })
  expect(await call('eth_getBlockByNumber', nullRounds[0], false)).toEqual(blocks[Number(nullRounds[0])])
})
