import { toHex } from 'viem'
import { afterAll, describe, expect, test } from 'vitest'
import { span } from '../../../src/support/index.ts'
import { startGateway, useGateway } from '../../support/gateway.ts'
import { type Json, scenario } from '../../support/recording.ts'
import { nodeError } from '../../support/sending.ts'

const { latest, multisigAndReplacement } = scenario.blocks
const { call, ask, ethereum, close } = await startGateway()
afterAll(close)

test("the gas price is the pending block's base fee and the tip", async () => {
  const [baseFee, tip, price] = await Promise.all(
    ['eth_baseFee', 'eth_maxPriorityFeePerGas', 'eth_gasPrice'].map((method) => call(method)),
  )
  expect(baseFee).toBe((await call('eth_getBlockByNumber', 'pending', false)).baseFeePerGas)
  expect(Number(tip)).toBe(99_707)
  expect(Number(price)).toBe(Number(baseFee) + Number(tip))
})

test.for([
  [1e6, 200_000],
  [9e9, 1e10],
])("where blocks claim %i gas, the node's tip of 1e10 is suggested as %i", async ([GasLimit, tip]) => {
  const fees = { GasFeeCap: '10000000000', GasPremium: '10000000000' }
  const message = { From: 't0100', To: 't0101', Nonce: 0, Value: '0', Method: 0, GasLimit, ...fees }
  const answers = {
    'Filecoin.GasEstimateGasPremium': { result: fees.GasPremium },
    'Filecoin.ChainGetBlockMessages': {
      result: { BlsMessages: [message], SecpkMessages: [], Cids: [{ '/': scenario.transactions.inPool.cid }] },
    },
  }
  const gateway = await useGateway({ node: { intercept: (method) => answers[method] } })
  expect(Number(await gateway.call('eth_maxPriorityFeePerGas'))).toBe(tip)
})

test('a gas price that cannot be had is an error, not zero', async () => {
  const intercept = (method: string) => (method === 'Filecoin.GasEstimateGasPremium' ? nodeError('busy') : undefined)
  const gateway = await useGateway({ node: { intercept } })
  expect((await gateway.ask('eth_gasPrice')).error.code).toBe(-32002)
})

describe('eth_feeHistory', () => {
  test('agrees with every block and its receipts, null rounds too, in both dialects', async () => {
    const history = await call('eth_feeHistory', 5000, 'latest', [0, 100])
    expect(await ethereum.call('eth_feeHistory', '0x400', 'latest', [0, 100])).toEqual(history)
    const blocks = await Promise.all(
      [...span(0, latest).map((height) => toHex(height)), 'pending'].map((number) =>
        ethereum.call('eth_getBlockByNumber', number, true),
      ),
    )
    const tipOf = ({ gasPrice, maxFeePerGas = gasPrice, maxPriorityFeePerGas = gasPrice }: Json, baseFee: number) =>
      Math.max(0, Math.min(maxPriorityFeePerGas, maxFeePerGas - baseFee))
    const tipsOf = ({ transactions, baseFeePerGas }: Json): number[] =>
      transactions.length ? transactions.map((transaction: Json) => tipOf(transaction, baseFeePerGas)) : [100_000]
    expect(history).toEqual({
      oldestBlock: '0x0',
      baseFeePerGas: blocks.map(({ baseFeePerGas }) => baseFeePerGas),
      gasUsedRatio: blocks.slice(0, -1).map(({ gasUsed, gasLimit }) => gasUsed / gasLimit),
      reward: blocks
        .slice(0, -1)
        .map((block) => [toHex(Math.min(...tipsOf(block))), toHex(Math.max(...tipsOf(block)))]),
    })
  })

  test('weighs tips by the gas used', async () => {
    const number = toHex(multisigAndReplacement)
    const receipts: Json[] = await call('eth_getBlockReceipts', number)
    const highest = receipts.find(({ transactionHash }) => transactionHash === scenario.transactions.replacement.hash)
    const border = 100 * (1 - highest.gasUsed / receipts.at(-1).cumulativeGasUsed)
    const { reward } = await call('eth_feeHistory', 1, number, [border - 0.01, border + 0.01])
    expect(reward[0].map((tip: string) => Number(tip) === 500_000)).toEqual([false, true])
  })

  test('can end at a null round, at a tag, or hold no block', async () => {
    const next = (await call('eth_getBlockByNumber', toHex(56), false)).baseFeePerGas
    expect(await call('eth_feeHistory', 2, 53)).toEqual({
      oldestBlock: toHex(52),
      baseFeePerGas: [next, next, next],
      gasUsedRatio: [0, 0],
    })
    expect(await call('eth_feeHistory', 4, 'earliest')).toMatchObject({ oldestBlock: '0x0', gasUsedRatio: [0] })
    expect(await call('eth_feeHistory', 0, 55, [50])).toMatchObject({
      baseFeePerGas: [next],
      gasUsedRatio: [],
      reward: [],
    })
  })

  test.each([
    [[1, toHex(latest + 1)], -32000, /^request beyond head block: requested 69, head 68$/],
    [[1, 'latest', [101]], -32602, /from 0 to 100/],
    [[1, 'latest', [50, 10]], -32602, /ascending/],
    [[1, 'latest', span(0, 100)], -32602, /at most 100/],
    [[-1, 'latest'], -32602, /blockCount/],
  ])('refuses bad parameters %#', async (params, code, words) => {
    expect((await ask('eth_feeHistory', params)).error).toEqual({ code, message: expect.stringMatching(words) })
  })

  test('reads no messages without percentiles, and nothing twice', async () => {
    const gateway = await useGateway({ settings: { indexWindow: 0 } })
    const { feeHistory } = gateway.gateway.services.sending
    const reads = () => Object.keys(gateway.node.takeCalls()).filter((method) => /Messages|Receipts/.test(method))
    await gateway.call('eth_getTransactionReceipt', scenario.transactions.inLatest.hash)
    await gateway.call('eth_getBlockByNumber', 'pending', false)
    reads()
    await feeHistory(40, 40)
    expect(reads()).toEqual(['Filecoin.ChainGetParentReceipts'])
    await feeHistory(40, 40, [50])
    reads()
    await feeHistory(30, 35, [10, 90])
    expect(reads()).toEqual([])
  })
})
