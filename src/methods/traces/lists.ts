import { z } from 'zod'
import type { Hex } from '../../codec/bytes.ts'
import { listTransaction } from '../../traces/listing.ts'
import { type Context, method } from '../method.ts'
import { BlockRef, Count, Hash } from '../params.ts'
import { TraceFilter } from '../trace-params.ts'
import { LocatedTrace } from '../trace-results.ts'

async function tracesOf(hash: Hex, { chain, traces, dialect }: Context) {
  const mined = await chain.transactions.findMined(hash)
  return mined ? listTransaction(await traces.ofTransaction(mined.round, mined.execution), dialect) : null
}

export const traceBlock = method({
  name: 'trace_block',
  aliases: ['Filecoin.EthTraceBlock'],
  summary: "Every call of a block's transactions, and in the ethereum dialect its rewards.",
  params: { block: BlockRef.default('latest') },
  result: z.array(LocatedTrace).nullable(),
  cost: 30,
  cachePerHead: true,
  async handle({ block }, { chain, traces, dialect }) {
    const round = await chain.rounds.findBlock(block, dialect)
    return round ? traces.list(round, dialect) : null
  },
})

export const traceTransaction = method({
  name: 'trace_transaction',
  aliases: ['Filecoin.EthTraceTransaction'],
  summary: 'Every call of an executed transaction.',
  params: { hash: Hash },
  result: z.array(LocatedTrace).nullable(),
  cost: 20,
  cachePerHead: true,
  handle: ({ hash }, context) => tracesOf(hash, context),
})

export const traceGet = method({
  name: 'trace_get',
  summary: 'The call of an executed transaction that has a given traceAddress.',
  params: { hash: Hash, traceAddress: z.array(Count, 'expected a list of positions, such as ["0x0"]').default([]) },
  result: LocatedTrace.nullable(),
  cost: 20,
  cachePerHead: true,
  async handle({ hash, traceAddress }, context) {
    const wanted = traceAddress.join()
    return (await tracesOf(hash, context))?.find((trace) => trace.traceAddress.join() === wanted) ?? null
  },
})

export const traceFilter = method({
  name: 'trace_filter',
  aliases: ['Filecoin.EthTraceFilter'],
  summary: 'The calls in a range of blocks that are from or to given addresses.',
  params: { filter: TraceFilter.prefault({}) },
  result: z.array(LocatedTrace),
  cost: 50,
  cachePerHead: true,
  async handle({ filter: { fromBlock = 'latest', toBlock = 'latest', ...query } }, { chain, traces, dialect }) {
    return traces.filter(await chain.rounds.range(fromBlock, toBlock, chain.settings.maxTraceRange), query, dialect)
  },
})
