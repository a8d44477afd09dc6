import { z } from 'zod'
import { minedTraceables, type Traceable } from '../traces/traceable.ts'
import { replayTrace, type TraceType } from '../traces/tracers/index.ts'
import { BlockOverrides, CallRequest, StateOverrides } from './call-params.ts'
import { type Context, method } from './method.ts'
import { BlockRef, Hash } from './params.ts'
import { TraceTypes } from './trace-params.ts'
import { Replayed, ReplayedTransaction } from './trace-results.ts'
import { inOrder, traceableOfHash, traceablesOfCalls } from './traces/subjects.ts'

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
    const traceables = minedTraceables(context, round, await context.traces.ofBlock(round))
    return inOrder(traceables, (traceable) => replayMined(traceable, types, context))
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
    calls: z
      .array(
        z.tuple([CallRequest, TraceTypes], 'expected a transaction and its trace types'),
        'expected a list of calls',
      )
      .max(MAX_CALLS, `expected at most ${MAX_CALLS} calls`),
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
    return inOrder(traceables, (traceable, at) => replayTrace(traceable, calls[at]?.[1] ?? [], context.dialect))
  },
})
