import { expect, onTestFinished, test, vi } from 'vitest'
import { quantity } from '../../../src/codec/bytes.ts'
import { useGateway } from '../../support/gateway.ts'
import { lotus, scenario } from '../../support/recording.ts'

const { reorged, inLatest } = scenario.transactions
const { before, orphans } = scenario.reorg
const losingHead = orphans.at(-1).key
const dropped = before.eth_getBlockByNumber

test('receipts, numbers and logs move to the new branch', async () => {
  const { call, ask, moveHead } = await useGateway({ head: losingHead })
  expect(await call('eth_getTransactionReceipt', reorged.hash)).toMatchObject({ blockHash: dropped.hash })
  expect(await call('eth_getBlockByNumber', 'latest')).toMatchObject({ hash: dropped.hash })
  expect(await call('eth_getLogs', { fromBlock: dropped.number })).toMatchObject(before.eth_getTransactionReceipt.logs)

  await moveHead(scenario.blocks.head)
  const { blockHash, blockNumber } = lotus('eth_getTransactionReceipt', reorged.hash)
  expect(await call('eth_getTransactionReceipt', reorged.hash)).toMatchObject({ blockHash, blockNumber })
  expect((await ask('eth_getBlockByNumber', [dropped.number])).result?.hash).toBe(
    lotus('eth_getBlockByNumber', dropped.number, false)?.hash,
  )
  const logs = await call('eth_getLogs', { fromBlock: dropped.number })
  expect(logs.filter((log) => log.transactionHash === reorged.hash).map((log) => log.blockHash)).toEqual([blockHash])
})

test('a dropped block is still served by hash, unless the canonical one is required', async () => {
  const { call, moveHead } = await useGateway({ head: losingHead })
  const { address } = scenario.accounts.alice
  await call('eth_getBlockByNumber', 'latest')
  const nonce = await call('eth_getTransactionCount', address, 'latest')
  await moveHead(scenario.blocks.head)

  expect(await call('eth_getBlockByHash', dropped.hash)).toMatchObject({ number: dropped.number })
  expect(await call('eth_getTransactionCount', address, { blockHash: dropped.hash })).toBe(nonce)
  await expect(
    call('eth_getBalance', address, { blockHash: dropped.hash, requireCanonical: true }),
  ).rejects.toMatchObject({
    code: -32000,
    message: expect.stringContaining('not currently canonical'),
  })
})

test('when the head goes back and stays there, its receipts are withdrawn and their transactions pending', async () => {
  const { call, moveHead } = await useGateway()
  expect(await call('eth_getTransactionReceipt', inLatest.hash)).not.toBeNull()
  await moveHead(scenario.blocks.latest)
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 6000, shouldAdvanceTime: true })
  onTestFinished(() => void vi.useRealTimers())
  await moveHead(scenario.blocks.latest)
  expect(await call('eth_getTransactionReceipt', inLatest.hash)).toBeNull()
  expect(await call('eth_getTransactionByHash', inLatest.hash)).toMatchObject({
    hash: inLatest.hash,
    blockNumber: null,
  })
  expect(await call('eth_getBlockByNumber', quantity(scenario.blocks.latest))).toBeNull()
})

test('a number or hash from a replica that is ahead is served at once', async () => {
  const refuseNotices = { openSocket: undefined }
  const { call, node } = await useGateway({ head: 20, settings: { pollMs: 600_000 }, runtime: refuseNotices })
  await call('eth_blockNumber')
  node.setHead(35)
  const block = lotus('eth_getBlockByNumber', '0x20', false)
  expect(await call('eth_getBlockByHash', block.hash)).toMatchObject({ number: '0x20' })
  node.setHead(41)
  expect(await call('eth_getTransactionReceipt', scenario.transactions.afterReorg.hash)).toMatchObject({
    status: '0x1',
  })
  node.setHead(69)
  expect(await call('eth_getBlockByNumber', '0x44')).toMatchObject({ number: '0x44' })
})

test('follows the head by itself, and translates the new block before anyone asks', async () => {
  const { call, node, chain } = await useGateway({ head: 20 })
  await call('eth_blockNumber')
  node.setHead(33)
  const { hash } = lotus('eth_getBlockByNumber', '0x20', false)
  await expect.poll(async () => (await chain.translations.find(hash))?.hashes.length).toBe(200)
})

test('safe and finalized follow the node', async () => {
  const { call } = await useGateway({ node: { finality: 37 } })
  expect(await call('eth_getBlockByNumber', 'finalized')).toMatchObject({ number: '0x20' })
  expect(await call('eth_getBlockByNumber', 'safe')).toMatchObject({ number: '0x20' })
})
