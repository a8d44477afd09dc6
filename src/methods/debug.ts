import type * as resolver from '../chain/resolver.ts'
import { CODE, RpcError } from '../support/index.ts'
import { minedTraceables, type Traceable } from '../traces/traceable.ts'
import * as tracers from '../traces/tracers/index.ts'
import { createSizeLimit } from '../traces/tracers/opcodes.ts'
import { CallRequest } from './call-params.ts'
import { type Context, method } from './method.ts'
import { BlockHash, BlockRef, Hash } from './params.ts'
import { TraceCallOptions, TraceOptions } from './trace-params.ts'
import { BlockTracerResults, TracerResult } from './trace-results.ts'
import { inOrder, isUntraceable, traceableOfHash, traceablesOfCalls } from './traceables.ts'

/** What is run again can be very large, or hold a refusal that a second try would not. */
const cachePerHead = {
  when: ({ options }: { options: tracers.TraceOptions }) => Boolean(tracers.detailReadBy(options)),
}

const sizeLimitOf = ({ chain, task }: Context) => createSizeLimit(chain.settings.maxOpcodeLogMb, task)

async function traceBlock(
  { block, options }: { block: resolver.BlockRef; options: tracers.TraceOptions },
  context: Context,
) {
  const { chain, traces, dialect } = context
  const round = await chain.rounds.findBlock(block, dialect)
  if (!round)
    throw new RpcError(CODE.invalidInput, `block ${typeof block === 'object' ? block.hash : `#${block}`} not found`)
  const detail = tracers.detailReadBy(options)
  const transactions = detail
    ? await traces.ofBlock(round, { detail, requester: context.task })
    : (await chain.translations.of(round, context.task)).executions.map((execution) => ({ execution }))
  const sizeLimit = sizeLimitOf(context)
  return inOrder(minedTraceables(context, round, transactions), context, async (traceable) => {
    const txHash = traceable.location?.transactionHash ?? null
    try {
      return { txHash, result: await tracers.debugTrace(traceable, options, sizeLimit) }
    } catch (error) {
      if (isUntraceable(error)) return { txHash, error: error.message }
      throw error
    }
  })
}

export const debugTraceTransaction = method({
  name: 'debug_traceTransaction',
  summary: "An executed transaction as one of Geth's tracers shows it, or its opcode log.",
  params: { hash: Hash, options: TraceOptions },
  result: TracerResult,
  cost: 30,
  cachePerHead,
  async handle({ hash, options }, context) {
    const traceable = await traceableOfHash(hash, context)
    if (!traceable) throw new RpcError(CODE.invalidInput, 'transaction not found')
    return tracers.debugTrace(traceable, options, sizeLimitOf(context))
  },
})

export const debugTraceBlockByNumber = method({
  name: 'debug_traceBlockByNumber',
  summary: 'As debug_traceTransaction for each transaction of a block.',
  params: { block: BlockRef.default('latest'), options: TraceOptions },
  result: BlockTracerResults,
  cost: 50,
  cachePerHead,
  handle: traceBlock,
})

export const debugTraceBlockByHash = method({
  name: 'debug_traceBlockByHash',
  summary: 'As debug_traceTransaction for each transaction of a block.',
  params: { block: BlockHash, options: TraceOptions },
  result: BlockTracerResults,
  cost: 50,
  cachePerHead,
  handle: traceBlock,
})

export const debugTraceCall = method({
  name: 'debug_traceCall',
  summary: "Runs a call as eth_call does, and shows it as one of Geth's tracers does.",
  params: { transaction: CallRequest, block: BlockRef.default('latest'), options: TraceCallOptions },
  result: TracerResult,
  cost: 20,
  async handle({ transaction, block, options }, context) {
    const overrides = { state: options.stateOverrides, block: options.blockOverrides }
    const [traceable] = await traceablesOfCalls([transaction], block, context, overrides, options.txIndex)
    return tracers.debugTrace(traceable as Traceable, options, sizeLimitOf(context))
  },
})
