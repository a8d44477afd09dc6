import { z } from 'zod'
import type * as resolver from '../chain/resolver.ts'
import type { Hex } from '../codec/bytes.ts'
import { CODE, RpcError } from '../support/index.ts'
import { type Context, method } from './method.ts'
import { BlockHash, BlockNumber, BlockRef, Count, Hash } from './params.ts'
import { Receipt, Transaction } from './results.ts'

/** How many epochs back from the head Lotus's `…Limited` methods look; -1 is no limit. A transaction counts from the child that has its receipt. */
const Lookback = z.union([z.literal(-1).transform(() => Infinity), Count], 'expected a number of epochs, or -1')

const isBeyond = async (limit: number | undefined, height: number, { chain }: Context) =>
  limit !== undefined && height < (await chain.head.current()).head.height - limit

async function getTransaction({ hash, limit }: { hash: Hex; limit?: number }, context: Context) {
  const { chain, index } = context
  const found = await index.findTransaction(hash)
  if (!found) return null
  if ('waiting' in found) return (await chain.describe([found.waiting], (await chain.head.current()).latest))[0] ?? null
  return (await isBeyond(limit, found.round.child.height, context)) ? null : found.execution.transaction
}

async function getByIndex(
  { block, index }: { block: resolver.BlockRef; index: number },
  { chain, dialect, task }: Context,
) {
  if (block === 'pending') {
    const { head, latest } = await chain.head.current()
    return (await chain.describe((await chain.mempool.inTipset(head)).slice(index, index + 1), latest))[0] ?? null
  }
  const round = await chain.rounds.findBlock(block, dialect)
  return (round && (await chain.translations.of(round, task)).executions[index]?.transaction) ?? null
}

async function getReceipt({ hash, limit }: { hash: Hex; limit?: number }, context: Context) {
  const mined = await context.index.findMined(hash)
  if (!mined || (await isBeyond(limit, mined.round.child.height, context))) return null
  return context.chain.blocks.receipt(mined.round, mined.execution, context.dialect, context.task)
}

async function getReceipts({ block, limit }: { block: resolver.BlockRef; limit?: number }, context: Context) {
  const round = await context.chain.rounds.findBlock(block, context.dialect)
  if (!round) return null
  if (await isBeyond(limit, round.height, context)) {
    throw new RpcError(CODE.invalidInput, `block ${round.height} is older than the allowed lookback limit`)
  }
  return context.chain.blocks.receipts(round, context.dialect, context.task)
}

export const getTransactionByHash = method({
  name: 'eth_getTransactionByHash',
  aliases: ['Filecoin.EthGetTransactionByHash'],
  summary: 'A transaction or native message, executed or pending.',
  params: { hash: Hash },
  result: Transaction.nullable(),
  cost: 2,
  handle: getTransaction,
})

export const getTransactionByBlockNumberAndIndex = method({
  name: 'eth_getTransactionByBlockNumberAndIndex',
  aliases: ['Filecoin.EthGetTransactionByBlockNumberAndIndex'],
  summary: 'The transaction at a position in a block.',
  params: { block: BlockNumber, index: Count },
  result: Transaction.nullable(),
  cost: 2,
  handle: getByIndex,
})

export const getTransactionByBlockHashAndIndex = method({
  name: 'eth_getTransactionByBlockHashAndIndex',
  aliases: ['Filecoin.EthGetTransactionByBlockHashAndIndex'],
  summary: 'The transaction at a position in a block.',
  params: { block: BlockHash, index: Count },
  result: Transaction.nullable(),
  cost: 2,
  handle: getByIndex,
})

export const getTransactionReceipt = method({
  name: 'eth_getTransactionReceipt',
  aliases: ['Filecoin.EthGetTransactionReceipt'],
  summary: 'The receipt of an executed transaction.',
  params: { hash: Hash },
  result: Receipt.nullable(),
  cost: 2,
  cachePerHead: true,
  handle: getReceipt,
})

export const getBlockReceipts = method({
  name: 'eth_getBlockReceipts',
  aliases: ['Filecoin.EthGetBlockReceipts'],
  summary: "The receipts of all a block's transactions.",
  params: { block: BlockRef.default('latest') },
  result: z.array(Receipt).nullable(),
  cost: 5,
  cachePerHead: true,
  handle: getReceipts,
})

export const getTransactionByHashLimited = method({
  name: 'Filecoin.EthGetTransactionByHashLimited',
  summary: 'As eth_getTransactionByHash, but null beyond a number of epochs back.',
  params: { hash: Hash, limit: Lookback },
  result: Transaction.nullable(),
  cost: 2,
  handle: getTransaction,
})

export const getTransactionReceiptLimited = method({
  name: 'Filecoin.EthGetTransactionReceiptLimited',
  summary: 'As eth_getTransactionReceipt, but null beyond a number of epochs back.',
  params: { hash: Hash, limit: Lookback },
  result: Receipt.nullable(),
  cost: 2,
  handle: getReceipt,
})

export const getBlockReceiptsLimited = method({
  name: 'Filecoin.EthGetBlockReceiptsLimited',
  summary: 'As eth_getBlockReceipts, but an error beyond a number of epochs back.',
  params: { block: BlockRef, limit: Lookback },
  result: z.array(Receipt).nullable(),
  cost: 5,
  handle: getReceipts,
})
