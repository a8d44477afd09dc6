import { toHex } from 'viem'
import { afterAll, expect, test } from 'vitest'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'

const later = await startGateway()
afterAll(later.close)

const { blocks, contracts, accounts } = scenario

test.for([blocks.deploys, blocks.transfers, blocks.creations])(
  'while tipset %i is the head, `pending` is what that block will be',
  async (height) => {
    const { call, moveHead } = await useGateway({ head: height })
    const questions = (block: string) => [
      ['eth_getBalance', accounts.alice.address, block],
      ['eth_getBalance', accounts.bob.address, block],
      ['eth_getCode', contracts.Probe, block],
      ['eth_getStorageAt', contracts.Probe, '0x0', block],
      ['eth_call', { data: '0x435f5260205ff3' }, block],
      ['eth_getBlockReceipts', block],
      ['eth_getLogs', { fromBlock: toHex(height - 2), toBlock: block }],
      ['trace_block', block],
      ['trace_filter', { fromBlock: block, toBlock: block }],
      ['debug_traceBlockByNumber', block, { tracer: 'callTracer' }],
    ]
    const answers = (ask, block: string) => Promise.all(questions(block).map((question) => ask(...question)))
    const expected = await answers(later.call, toHex(height))
    expect(await answers(call, 'pending')).toEqual(expected)

    const { hash, transactions } = await call('eth_getBlockByNumber', 'pending')
    expect((await call('eth_getBlockReceipts', 'pending')).map(({ transactionHash }) => transactionHash)).toEqual(
      transactions,
    )
    expect((await call('eth_feeHistory', 1, 'pending')).oldestBlock).toBe(toHex(height))
    // Nothing of it passes for mined.
    expect(await call('eth_getTransactionReceipt', transactions[0])).toBeNull()
    expect(await call('eth_getBlockByHash', hash)).toBeNull()
    await moveHead(69)
    expect(await call('eth_getBlockByHash', hash)).toEqual(await later.call('eth_getBlockByHash', hash))
    expect(await answers(call, toHex(height))).toEqual(expected)
  },
)

test("the node's Ethereum API spares it the head's trace", async () => {
  const intercept = (method: string) => (method === 'Filecoin.EthGetBalance' ? { result: '0x2a' } : undefined)
  const { call, node } = await useGateway({ node: { intercept } })
  expect(await call('eth_getBalance', accounts.alice.address, 'pending')).toBe('0x2a')
  expect(node.takeCalls()).not.toHaveProperty(['Filecoin.StateCompute'])
})

test("where nothing can execute the head, its receipts are an error and not another block's", async () => {
  const { ask } = await useGateway({ node: { profile: 'gateway' } })
  expect((await ask('eth_getBlockReceipts', ['pending'])).error.message).toMatch(/pending block has no receipts yet/)
})
