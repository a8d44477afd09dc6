import { z } from 'zod'
import { quantity } from '../../codec/bytes.ts'
import { method } from '../method.ts'
import { BlockNumber, Count } from '../params.ts'
import { Quantity } from '../results.ts'

export const gasPrice = method({
  name: 'eth_gasPrice',
  aliases: ['Filecoin.EthGasPrice'],
  summary: "A price for a legacy transaction: the next block's base fee and the suggested tip.",
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  handle: async (_, { sending }) => quantity(await sending.fees.gasPrice()),
})

export const maxPriorityFeePerGas = method({
  name: 'eth_maxPriorityFeePerGas',
  aliases: ['Filecoin.EthMaxPriorityFeePerGas'],
  summary: 'The tip that the node suggests for prompt inclusion.',
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  handle: async (_, { sending }) => quantity(await sending.fees.tip()),
})

export const baseFee = method({
  name: 'eth_baseFee',
  aliases: ['Filecoin.EthBaseFee'],
  summary: 'The base fee of the block after the latest.',
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  handle: async (_, { sending }) => quantity(await sending.fees.baseFee()),
})

const PERCENTILE = 'invalid reward percentile: expected a number from 0 to 100'

const Percentiles = z
  .array(z.number(PERCENTILE).min(0, PERCENTILE).max(100, PERCENTILE), 'expected a list of percentiles')
  .max(100, 'expected at most 100 percentiles')
  .refine(
    (percentiles) => percentiles.every((percentile, at) => percentile >= (percentiles[at - 1] ?? 0)),
    'invalid reward percentile: expected them in ascending order',
  )

export const feeHistory = method({
  name: 'eth_feeHistory',
  aliases: ['Filecoin.EthFeeHistory'],
  summary: 'Base fees, fullness and tips of up to 1,024 blocks. A null round counts as an empty block.',
  params: { blockCount: Count, newestBlock: BlockNumber.default('latest'), rewardPercentiles: Percentiles.optional() },
  result: z.object({
    oldestBlock: Quantity,
    baseFeePerGas: z.array(Quantity),
    gasUsedRatio: z.array(z.number()),
    reward: z.array(z.array(Quantity)).optional(),
  }),
  cost: 10,
  cachePerHead: true,
  handle: ({ blockCount, newestBlock, rewardPercentiles }, { sending }) =>
    sending.feeHistory(blockCount, newestBlock, rewardPercentiles),
})
