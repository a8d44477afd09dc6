import { z } from 'zod'
import type { BlockRef } from '../chain/resolver.ts'
import type { Hex } from '../codec/bytes.ts'
import { isNullRound, project, type Round, roundOf } from '../codec/tipset.ts'
import type { Overrides } from '../evm/overrides.ts'
import { CODE, isRecord, jsonSize, RpcError } from '../support/index.ts'
import { callTraceables, minedTraceables, type Traceable } from '../traces/traceable.ts'
import { TRACER_NAMES, type TracerName } from '../traces/tracers/index.ts'
import { BlockOverrides, blockOf, type CallRequest, checkChainId, StateOverrides } from './call-params.ts'
import { listOf } from './collections.ts'
import type { Context } from './method.ts'
import { Address, BlockNumber, Count, oneOrMany, optional, Switch } from './params.ts'

const Flag = optional(Switch).transform(Boolean)
const Addresses = oneOrMany(Address, 'an address of 20 bytes')

export const TraceFilter = z.object(
  {
    fromBlock: optional(BlockNumber),
    toBlock: optional(BlockNumber),
    fromAddress: Addresses,
    toAddress: Addresses,
    mode: optional(z.enum(['intersection', 'union'], 'expected intersection or union')).transform(
      (mode) => mode ?? 'intersection',
    ),
    after: optional(Count).transform((after) => after ?? 0),
    count: optional(Count),
  },
  'expected a filter object',
)

export const TraceTypes = listOf(
  z.enum(['trace', 'stateDiff'], "expected trace or stateDiff; in place of vmTrace, use debug_trace…'s opcode log"),
  'expected a list such as ["trace"]',
).prefault(['trace'])

/** Far more than any tracer's options take. The limits on a request's JSON do not see inside a text. */
const MAX_CONFIG_TEXT = 10_000

/** Some clients send it as the text of its JSON, which is how Geth holds it. */
function parseIfText(config: unknown): unknown {
  try {
    return (typeof config === 'string' && config.length <= MAX_CONFIG_TEXT ? JSON.parse(config) : config) ?? {}
  } catch {
    return config
  }
}

const TracerConfig = z
  .object(
    {
      onlyTopCall: Flag,
      withLog: Flag,
      convertParityErrors: Flag,
      includePrecompiles: Flag,
      diffMode: Flag,
      disableCode: Flag,
      disableStorage: Flag,
      includeEmpty: Flag,
    },
    "expected an object of the tracer's options",
  )
  .refine(({ diffMode, includeEmpty }) => !diffMode || !includeEmpty, 'cannot use diffMode with includeEmpty')

const ofEach = z.preprocess(
  (config) => (config === null ? {} : config),
  TracerConfig.meta({ id: 'TracerConfig' }).optional(),
)
const MuxConfig = TracerConfig.safeExtend(
  Object.fromEntries(TRACER_NAMES.map((name) => [name, ofEach])) as Record<TracerName, typeof ofEach>,
)

const TRACER = `expected one of ${TRACER_NAMES.join(', ')}, muxTracer, or none for the opcode log; JavaScript tracers are not run`

/** An option that is not known is ignored, but a tracer that is left out would spoil the answer. */
function knownTracersIn(config: unknown, context: z.RefinementCtx): unknown {
  const isStranger = (name: string) => /tracer$/i.test(name) && !TRACER_NAMES.some((known) => known === name)
  if (isRecord(config) && Object.keys(config).some(isStranger))
    context.addIssue(`expected only ${TRACER_NAMES.join(', ')}`)
  return config
}

const options = {
  tracer: z.preprocess((name) => name || undefined, z.enum([...TRACER_NAMES, 'muxTracer'], TRACER).optional()),
  tracerConfig: z.preprocess((config, context) => knownTracersIn(parseIfText(config), context), MuxConfig).prefault({}),
  enableMemory: Flag,
  disableStack: Flag,
  disableStorage: Flag,
  enableReturnData: Flag,
  limit: optional(Count).transform((limit) => limit ?? 0),
}

const OPTIONS = 'expected an object of options, such as {"tracer": "callTracer"}'

export const TraceOptions = z.object(options, OPTIONS).meta({ id: 'TracerOptions' }).prefault({})

export const TraceCallOptions = z
  .object(
    {
      ...options,
      stateOverrides: optional(StateOverrides),
      blockOverrides: optional(BlockOverrides),
      txIndex: optional(Count),
    },
    OPTIONS,
  )
  .prefault({})

/** Undefined for a transaction that is pending or unknown. */
export async function traceableOfHash(hash: Hex, context: Context): Promise<Traceable | undefined> {
  const mined = await context.index.findMined(hash)
  return mined && minedTraceables(context, mined.round, [mined])[0]
}

/** The state that a block's transaction starts from. As in Geth, an empty block has one at index 0. */
async function beforeTransaction({ chain }: Context, round: Round, index: number): Promise<Round> {
  const count = isNullRound(round) ? 0 : (await chain.mempool.inTipset(round.tipset)).length
  if (index >= Math.max(1, count))
    throw new RpcError(CODE.invalidInput, `transaction index ${index} out of range for block ${round.height}`)
  if (isNullRound(round) || !round.height) return round
  const { tipset } = round
  const { tipset: parent } = await chain.rounds.executed(tipset.parentHash, tipset.key)
  return project(roundOf(parent, tipset), index)
}

export async function traceablesOfCalls(
  calls: CallRequest[],
  block: BlockRef,
  context: Context,
  overrides?: Overrides,
  txIndex?: number,
) {
  const { chain, dialect } = context
  const [network, round] = await Promise.all([chain.network(), chain.rounds.get(block)])
  for (const call of calls) checkChainId(call, network)
  const at = txIndex === undefined ? blockOf(round, dialect) : await beforeTransaction(context, round, txIndex)
  return callTraceables(context, at, calls, overrides)
}

/** Each subject runs on the state that the one before it left. */
export async function inOrder<T>(
  traceables: Traceable[],
  { task }: Context,
  trace: (traceable: Traceable, at: number) => Promise<T>,
): Promise<T[]> {
  const results: T[] = []
  for (const [at, traceable] of traceables.entries()) {
    const result = await trace(traceable, at)
    results.push(result)
    await task.checkpoint(jsonSize(result))
  }
  return results
}

/** As in Geth, a transaction that cannot be traced says why, and spoils no other of its block. */
export const isUntraceable = (error: unknown): error is RpcError =>
  error instanceof RpcError && error.code === CODE.invalidInput
