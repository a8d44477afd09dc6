import { z } from 'zod'
import type * as resolver from '../chain/resolver.ts'
import { quantity } from '../codec/bytes.ts'
import { type Context, method } from './method.ts'
import { BlockHash, BlockNumber, Count, Switch } from './params.ts'
import { Block, Header, Quantity } from './results.ts'

type ByBlock = { block: resolver.BlockRef }

const ByNumber = BlockNumber.default('latest')

async function getBlock({ block, full }: ByBlock & { full: boolean }, { chain, dialect, task }: Context) {
  if (block === 'pending') return chain.blocks.pendingBlock(await chain.head.current(), dialect, full)
  const round = await chain.rounds.findBlock(block, dialect)
  return round ? chain.blocks.block(round, dialect, full, task) : null
}

async function getHeader({ block }: ByBlock, context: Context) {
  const found = await getBlock({ block, full: false }, context)
  if (!found) return null
  const { transactions, uncles, ...header } = found
  return header
}

async function countTransactions({ block }: ByBlock, { chain, dialect, task }: Context) {
  if (block === 'pending') return quantity((await chain.mempool.inTipset((await chain.head.current()).head)).length)
  const round = await chain.rounds.findBlock(block, dialect)
  return round ? quantity((await chain.translations.summaryOf(round, task)).hashes.length) : null
}

const countUncles = async ({ block }: ByBlock, { chain, dialect }: Context) =>
  (await chain.rounds.findBlock(block, dialect)) ? quantity(0) : null

export const blockNumber = method({
  name: 'eth_blockNumber',
  aliases: ['Filecoin.EthBlockNumber'],
  summary: "The height of the latest executed tipset, which is the head's parent.",
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  handle: async (_, { chain }) => quantity((await chain.head.current()).latest.height),
})

export const getBlockByNumber = method({
  name: 'eth_getBlockByNumber',
  aliases: ['Filecoin.EthGetBlockByNumber'],
  summary: 'A block, with its transactions in full or as hashes.',
  params: { block: ByNumber, full: Switch.default(false) },
  result: Block.nullable(),
  cost: 2,
  cachePerHead: true,
  handle: getBlock,
})

export const getBlockByHash = method({
  name: 'eth_getBlockByHash',
  aliases: ['Filecoin.EthGetBlockByHash'],
  summary: 'A block, with its transactions in full or as hashes.',
  params: { block: BlockHash, full: Switch.default(false) },
  result: Block.nullable(),
  cost: 2,
  cachePerHead: true,
  handle: getBlock,
})

export const getHeaderByNumber = method({
  name: 'eth_getHeaderByNumber',
  summary: 'A block, without its transactions.',
  params: { block: ByNumber },
  result: Header.nullable(),
  cost: 2,
  cachePerHead: true,
  handle: getHeader,
})

export const getHeaderByHash = method({
  name: 'eth_getHeaderByHash',
  summary: 'A block, without its transactions.',
  params: { block: BlockHash },
  result: Header.nullable(),
  cost: 2,
  cachePerHead: true,
  handle: getHeader,
})

export const getBlockTransactionCountByNumber = method({
  name: 'eth_getBlockTransactionCountByNumber',
  aliases: ['Filecoin.EthGetBlockTransactionCountByNumber'],
  summary: 'The number of transactions in a block.',
  params: { block: ByNumber },
  result: Quantity.nullable(),
  cost: 2,
  cachePerHead: true,
  handle: countTransactions,
})

export const getBlockTransactionCountByHash = method({
  name: 'eth_getBlockTransactionCountByHash',
  aliases: ['Filecoin.EthGetBlockTransactionCountByHash'],
  summary: 'The number of transactions in a block.',
  params: { block: BlockHash },
  result: Quantity.nullable(),
  cost: 2,
  cachePerHead: true,
  handle: countTransactions,
})

export const getUncleCountByBlockNumber = method({
  name: 'eth_getUncleCountByBlockNumber',
  summary: 'Zero for any block: Filecoin has no uncles.',
  params: { block: ByNumber },
  result: Quantity.nullable(),
  cost: 1,
  handle: countUncles,
})

export const getUncleCountByBlockHash = method({
  name: 'eth_getUncleCountByBlockHash',
  summary: 'Zero for any block: Filecoin has no uncles.',
  params: { block: BlockHash },
  result: Quantity.nullable(),
  cost: 1,
  handle: countUncles,
})

export const getUncleByBlockNumberAndIndex = method({
  name: 'eth_getUncleByBlockNumberAndIndex',
  summary: 'Null: Filecoin has no uncles.',
  params: { block: BlockNumber, index: Count },
  result: z.null(),
  cost: 1,
  handle: () => null,
})

export const getUncleByBlockHashAndIndex = method({
  name: 'eth_getUncleByBlockHashAndIndex',
  summary: 'Null: Filecoin has no uncles.',
  params: { block: BlockHash, index: Count },
  result: z.null(),
  cost: 1,
  handle: () => null,
})
