import { z } from 'zod'
import { isRecord } from '../support/index.ts'
import { TRACER_NAMES, type TracerName } from '../traces/tracers/index.ts'
import { BlockOverrides, StateOverrides } from './call-params.ts'
import { listOf } from './collections.ts'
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
  const isUnknownTracer = (name: string) => /tracer$/i.test(name) && !TRACER_NAMES.some((known) => known === name)
  if (isRecord(config) && Object.keys(config).some(isUnknownTracer))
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
