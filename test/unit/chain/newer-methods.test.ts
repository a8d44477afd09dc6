import { keccak256 } from 'viem'
import { expect, test } from 'vitest'
import { sharedGateway } from '../../support/evm.ts'
import { lotus, scenario } from '../../support/recording.ts'

const gateway = sharedGateway()
const { accounts, contracts, transactions } = scenario
const UNKNOWN = `0x${'77'.repeat(32)}`

test.each(['transfer1559', 'transferEip155', 'transferHomestead'] as const)('%s has its signed bytes', async (name) => {
  const { call } = gateway()
  const { raw, hash } = transactions[name]
  const { blockHash, blockNumber, transactionIndex } = lotus('eth_getTransactionReceipt', hash)
  expect([
    await call('eth_getRawTransactionByHash', hash),
    await call('eth_getRawTransactionByBlockHashAndIndex', blockHash, transactionIndex),
    await call('eth_getRawTransactionByBlockNumberAndIndex', blockNumber, transactionIndex),
  ]).toEqual([raw, raw, raw])
})

test('a pending transaction has them too, and an unknown one has none', async () => {
  const { call } = gateway()
  const index = (await call('eth_getBlockByNumber', 'pending')).transactions.indexOf(transactions.inHead.hash)
  expect(keccak256(await call('eth_getRawTransactionByBlockNumberAndIndex', 'pending', index))).toBe(
    transactions.inHead.hash,
  )
  expect(await call('eth_getRawTransactionByHash', transactions.inPool.hash)).toBe(transactions.inPool.raw)
  expect(await call('eth_getRawTransactionByBlockNumberAndIndex', 'latest', 999)).toBeNull()
  expect(await call('eth_getRawTransactionByBlockHashAndIndex', UNKNOWN, 0)).toBeNull()
})

test('a header is its block without transactions and uncles', async () => {
  const { call } = gateway()
  const { transactions: hashes, uncles, ...header } = await call('eth_getBlockByNumber', scenario.blocks.transfers)
  expect(await call('eth_getHeaderByNumber', header.number)).toEqual(header)
  expect(await call('eth_getHeaderByHash', header.hash)).toEqual(header)
  expect(await call('eth_getHeaderByHash', UNKNOWN)).toBeNull()
})

test.each([accounts.bob.address, accounts.ghost.address, contracts.Token])(
  'the account info of %s',
  async (address) => {
    const { call } = gateway()
    for (const block of ['latest', 'pending']) {
      expect(await call('eth_getAccountInfo', address, block)).toEqual({
        balance: await call('eth_getBalance', address, block),
        nonce: await call('eth_getTransactionCount', address, block),
        code: await call('eth_getCode', address, block),
      })
    }
  },
)
