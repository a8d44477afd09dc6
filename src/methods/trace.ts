import { z } from 'zod'
import type { Hex } from '../codec/bytes.ts'
import { FLAT_DETAIL, listTransaction } from '../traces/listing.ts'
import { minedTraceables, type Traceable } from '../traces/traceable.ts'
import { replayTrace, type TraceType } from '../traces/tracers/index.ts'
import { BlockOverrides, CallRequest, StateOverrides } from './call-params.ts'
import { listOf } from './collections.ts'
import { type Context, method } from './method.ts'
import { BlockRef, Count, Hash } from './params.ts'
import { TraceFilter, TraceTypes } from './trace-params.ts'
import { LocatedTrace, Replayed, ReplayedTransaction } from './trace-results.ts'
import { inOrder, isUntraceable, traceableOfHash, traceablesOfCalls } from './traceables.ts'

async function tracesOf(hash: Hex, { index, traces, dialect }: Context) {
  const mined = await index.findMined(hash)
  return mined
    ? listTransaction(await traces.ofTransaction(mined.round, mined.execution, FLAT_DETAIL[dialect]), dialect)
    : null
}

export const traceBlock = method({
  name: 'trace_block',
  aliases: ['Filecoin.EthTraceBlock'],
  summary: "Every call of a block's transactions, and in the ethereum dialect its rewards.",
  params: { block: BlockRef.default('latest') },
  result: z.array(LocatedTrace).nullable(),
  cost: 30,
  cachePerHead: true,
  async handle({ block }, { chain, traces, dialect, task }) {
    const round = await chain.rounds.findBlock(block, dialect)
    return round ? traces.list(round, dialect, task) : null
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
  params: { hash: Hash, traceAddress: listOf(Count, 'expected a list of positions, such as ["0x0"]').prefault([]) },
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
  async handle({ filter: { fromBlock = 'latest', toBlock = 'latest', ...query } }, { chain, traces, dialect, task }) {
    const range = await chain.rounds.range(fromBlock, toBlock, chain.settings.maxTraceRange)
    const fromAddress = await chain.actors.withOwnAddresses(query.fromAddress, range.view.latest, task)
    const toAddress = await chain.actors.withOwnAddresses(query.toAddress, range.view.latest, task)
    return traces.filter(range, { ...query, fromAddress, toAddress }, dialect, task)
  },
})

const MAX_CALLS = 1000

const replayMined = async (traceable: Traceable, types: readonly TraceType[], { dialect }: Context) => ({
  ...(await replayTrace(traceable, types, dialect)),
  transactionHash: traceable.location?.transactionHash ?? null,
})

export const traceReplayBlockTransactions = method({
  name: 'trace_replayBlockTransactions',
  aliases: ['Filecoin.EthTraceReplayBlockTransactions'],
  summary: "The output of each of a block's transactions, with its calls, its changes of state, or both.",
  params: { block: BlockRef.default('latest'), types: TraceTypes },
  result: z.array(ReplayedTransaction).nullable(),
  cost: 40,
  cachePerHead: true,
  async handle({ block, types }, context) {
    const round = await context.chain.rounds.findBlock(block, context.dialect)
    if (!round) return null
    const query = { detail: FLAT_DETAIL[context.dialect], requester: context.task }
    const traceables = minedTraceables(context, round, await context.traces.ofBlock(round, query))
    return inOrder(traceables, context, async (traceable) => {
      try {
        return await replayMined(traceable, types, context)
      } catch (error) {
        if (!isUntraceable(error)) throw error
        const framesOnly = types.filter((type) => type !== 'stateDiff')
        return { ...(await replayMined(traceable, framesOnly, context)), error: error.message }
      }
    })
  },
})

export const traceReplayTransaction = method({
  name: 'trace_replayTransaction',
  summary: 'The output of an executed transaction, with its calls, its changes of state, or both.',
  params: { hash: Hash, types: TraceTypes },
  result: ReplayedTransaction.nullable(),
  cost: 30,
  cachePerHead: true,
  async handle({ hash, types }, context) {
    const traceable = await traceableOfHash(hash, context)
    return traceable ? replayMined(traceable, types, context) : null
  },
})

export const traceCall = method({
  name: 'trace_call',
  summary: 'Runs a call as eth_call does, and gives its calls, its changes of state, or both.',
  params: {
    transaction: CallRequest,
    types: TraceTypes,
    block: BlockRef.default('latest'),
    stateOverrides: StateOverrides.optional(),
    blockOverrides: BlockOverrides.optional(),
  },
  result: Replayed,
  cost: 20,
  async handle({ transaction, types, block, stateOverrides, blockOverrides }, context) {
    const [traceable] = await traceablesOfCalls([transaction], block, context, {
      state: stateOverrides,
      block: blockOverrides,
    })
    return replayTrace(traceable as Traceable, types, context.dialect)
  },
})

export const traceCallMany = method({
  name: 'trace_callMany',
  summary: 'As trace_call for several calls, each on the state that the one before it left.',
  params: {
    calls: listOf(
      z.tuple([CallRequest, TraceTypes], 'expected a transaction and its trace types'),
      'expected a list of calls',
      z.maxLength(MAX_CALLS, `expected at most ${MAX_CALLS} calls`),
    ),
    block: BlockRef.default('latest'),
  },
  result: z.array(Replayed),
  cost: 50,
  async handle({ calls, block }, context) {
    const traceables = await traceablesOfCalls(
      calls.map(([call]) => call),
      block,
      context,
    )
    return inOrder(traceables, context, (traceable, at) =>
      replayTrace(traceable, calls[at]?.[1] ?? [], context.dialect),
    )
  },
})
