import { describe, expect, test } from 'vitest'
import { FULL_BLOOM } from '../../../src/codec/bloom.ts'
import { useGateway } from '../../support/gateway.ts'
import { scenario } from '../../support/recording.ts'

const { Token } = scenario.contracts
const { tokenTransfer, transfer1559, besideManyLogs } = scenario.transactions
const quiet = { indexWindow: 0 }

describe('a node that stores no events', () => {
  test('serves blocks, with a bloom that rules nothing out, and receipts without logs', async () => {
    const { call } = await useGateway({ node: { profile: 'stock' } })
    expect(await call('eth_getBlockByNumber', '0x20')).toMatchObject({ logsBloom: FULL_BLOOM })
    expect(await call('eth_getTransactionByHash', tokenTransfer.hash)).toMatchObject({ to: Token })
    expect(await call('eth_getTransactionReceipt', transfer1559.hash)).toMatchObject({ status: '0x1', logs: [] })
  })

  test.each([
    ['eth_getLogs', [{ fromBlock: '0x0' }]],
    ['eth_getBlockReceipts', ['0x20']],
    ['eth_getTransactionReceipt', [tokenTransfer.hash]],
  ])('names the setting to switch on for %s', async (method, params) => {
    const { ask } = await useGateway({ node: { profile: 'stock' } })
    expect((await ask(method, params)).error.message).toMatch(/Events\.EnableActorEventsAPI/)
  })
})

const pruned = {
  error: { code: 1, message: 'load state tree: failed to load hamt node: ipld: could not find bafy2bzace' },
}

test.each([
  ['pruned state', 'StateGetActor', pruned, 'eth_getBalance', [Token, '0x20']],
  ['pruned code', 'ChainReadObj', pruned, 'eth_getCode', [Token, '0x20']],
  ['bytes that do not match their CID', 'ChainReadObj', { result: 'gkCA' }, 'eth_getStorageAt', [Token, '0x0', '0x20']],
  ['no receipts', 'ChainGetParentReceipts', { result: null }, 'eth_getBlockReceipts', ['0x20']],
  ['no messages', 'ChainGetParentMessages', { result: null }, 'eth_getBlockByNumber', ['0x20']],
  ['no events', 'ChainGetEvents', { result: null }, 'eth_getLogs', [{ fromBlock: '0x20', toBlock: '0x20' }]],
])('%s is an error, and is not kept', async (_, native, answer, method, params) => {
  let isBroken = true
  const intercept = (asked) => (isBroken && asked === `Filecoin.${native}` ? answer : undefined)
  const broken = await useGateway({ node: { intercept }, settings: quiet })
  const sound = await useGateway({ settings: quiet })
  expect((await broken.ask(method, params)).error).toMatchObject({ code: -32002 })
  isBroken = false
  const right = await sound.call(method, ...params)
  await expect.poll(async () => (await broken.ask(method, params)).result).toEqual(right)
})

test('a hundred requests at once cause one translation', async () => {
  const { call, node, chain } = await useGateway({ settings: quiet })
  await chain.logs.of((await chain.head.current()).latest)
  node.takeCalls()
  const methods = ['eth_getBlockReceipts', 'eth_getBlockByNumber']
  await Promise.all(Array.from({ length: 100 }, (_, n) => call(methods[n % 2], n < 50 ? '0x20' : 32)))
  expect(node.takeCalls()).toMatchObject({ 'Filecoin.ChainGetParentReceipts': 1, 'Filecoin.ChainGetParentMessages': 1 })
})

describe('limits on logs', () => {
  test('are refused in the words on which indexers split a range', async () => {
    const { ask } = await useGateway({ settings: { maxLogs: 100, maxLogRange: 40, ...quiet } })
    expect((await ask('eth_getLogs', [{ fromBlock: '0x0', toBlock: '0x29' }])).error).toEqual({
      code: -32005,
      message: expect.stringMatching(/^block range too large: maximum block range: 40 .*block range \[0x0, 0x28\]$/),
    })
    expect((await ask('eth_getLogs', [{ fromBlock: '0x1f', toBlock: '0x21' }])).error).toEqual({
      code: -32005,
      message: 'query returned more than 100 results; block range too large. Try with this block range [0x1f, 0x1f]',
    })
  })

  test('do not apply within one block', async () => {
    const { call } = await useGateway({ settings: { maxLogs: 100 } })
    const { blockHash, blockNumber } = await call('eth_getTransactionReceipt', besideManyLogs.hash)
    const logs = await call('eth_getLogs', { blockHash })
    expect(logs.length).toBeGreaterThan(100)
    expect(await call('eth_getLogs', { fromBlock: blockNumber, toBlock: blockNumber })).toEqual(logs)
  })
})
