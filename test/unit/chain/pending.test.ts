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

    const { hash, transactions, gasUsed } = await call('eth_getBlockByNumber', 'pending')
    expect(gasUsed).toBe((await later.call('eth_getBlockByHash', hash)).gasUsed)
    expect((await call('eth_getBlockReceipts', 'pending')).map(({ transactionHash }) => transactionHash)).toEqual(
      transactions,
    )
    const { baseFeePerGas, ...history } = await later.call('eth_feeHistory', 2, height, [10, 50, 90])
    expect(await call('eth_feeHistory', 2, 'pending', [10, 50, 90])).toMatchObject(history)
    // Nothing of it passes for mined.
    expect(await call('eth_getTransactionReceipt', transactions[0])).toBeNull()
    expect(await call('eth_getBlockByHash', hash)).toBeNull()
    await moveHead(69)
    expect(await call('eth_getBlockByHash', hash)).toEqual(await later.call('eth_getBlockByHash', hash))
    expect(await answers(call, toHex(height))).toEqual(expected)
  },
)

test("the node's Ethereum API spares it the head's trace", async () => {
  const intercept = (method: string) =>
    /EthGet(Balance|TransactionCount)/.test(method) ? { result: '0x2a' } : undefined
  const { call, node } = await useGateway({ node: { intercept } })
  expect(await call('eth_getBalance', accounts.alice.address, 'pending')).toBe('0x2a')
  expect(await call('eth_getTransactionCount', contracts.Probe, 'pending')).toBe('0x2a')
  expect(node.takeCalls()).not.toHaveProperty(['Filecoin.StateCompute'])
})

test("behind lotus-gateway, the node's Ethereum API tells the pending block's gas", async () => {
  const { hash } = await later.call('eth_getBlockByNumber', toHex(blocks.transfers))
  const intercept = (method: string, [asked]) =>
    method === 'Filecoin.EthGetBlockByHash' && asked === hash ? { result: { gasUsed: '0x2a' } } : undefined
  const { call } = await useGateway({ head: blocks.transfers, node: { profile: 'gateway', intercept } })
  expect(await call('eth_getBlockByNumber', 'pending')).toMatchObject({ hash, gasUsed: '0x2a' })
})

test.for([
  ['is ours', 0, ['pending']],
  ['has moved on', 1, ['pending', toHex(blocks.transfers)]],
])(
  "behind lotus-gateway, the pending block's fee history is the node's, whose head %s",
  async ([, ahead, expected]) => {
    const asked = []
    function intercept(method: string, [, block]) {
      if (method !== 'Filecoin.EthFeeHistory') return undefined
      asked.push(block)
      const height = block === 'pending' ? blocks.transfers + ahead : Number(block)
      return { result: { oldestBlock: toHex(height), gasUsedRatio: [height / 100], reward: [[toHex(height)]] } }
    }
    const { call } = await useGateway({ head: blocks.transfers, node: { profile: 'gateway', intercept } })
    expect(await call('eth_feeHistory', 1, 'pending', [50])).toMatchObject({
      oldestBlock: toHex(blocks.transfers),
      gasUsedRatio: [blocks.transfers / 100],
      reward: [[toHex(blocks.transfers)]],
    })
    expect(asked).toEqual(expected)
  },
)

test('where nothing can execute the head, what follows from it is an error, and not that of `latest`', async () => {
  const { ask, call } = await useGateway({ head: blocks.transfers, node: { profile: 'gateway' } })
  for (const [method, ...params] of [
    ['eth_getBlockReceipts', 'pending'],
    ['eth_getBlockByNumber', 'pending'],
    ['eth_feeHistory', 1, 'pending'],
    ['eth_getBalance', accounts.alice.address, 'pending'],
    ['eth_call', { to: contracts.Probe }, 'pending'],
  ])
    expect((await ask(method, params)).error?.message).toMatch(/needs the node's StateCompute or the gateway's FVM/)
  expect(await call('eth_getTransactionCount', accounts.alice.address, 'pending')).toMatch(/^0x/)
})
