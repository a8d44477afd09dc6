import { type Hex, toHex } from '../../codec/bytes.ts'
import type { Dialect } from '../../codec/dialect.ts'
import { EXIT } from '../../codec/fvm.ts'
import type { Executed } from '../../evm/session.ts'
import { CODE, RpcError } from '../../support/index.ts'
import { FLAT_FORMATS, type FlatOptions, type FlatTrace, flatten, gethFormat } from '../flat.ts'
import type { Detail } from '../outlines.ts'
import type { Traceable } from '../traceable.ts'
import { callTrace, selectorCounts } from './calls.ts'
import { gasProfile } from './gas-profile.ts'
import { type OpcodeLogOptions, type OpcodeRecorder, recordOpcodes, type SizeLimit } from './opcodes.ts'
import { type PrestateOptions, prestate, prestateDiff, type StateDiff, stateDiff } from './prestate.ts'

/** The one that runs a transaction again comes first, as that must be done before anything else is asked. */
export const TRACER_NAMES = [
  'prestateTracer',
  'callTracer',
  'flatCallTracer',
  '4byteTracer',
  'gasProfileTracer',
  'noopTracer',
] as const
export type TracerName = (typeof TRACER_NAMES)[number]

/** Geth's options. Without a tracer the answer is the opcode log. */
export interface TraceOptions extends OpcodeLogOptions {
  tracer?: TracerName | 'muxTracer' | undefined
  /** That of muxTracer names the tracers to run, each with its own. */
  tracerConfig: TracerConfig & { [Name in TracerName]?: TracerConfig | undefined }
}

type TracerConfig = FlatOptions & PrestateOptions & Record<'onlyTopCall' | 'withLog' | 'diffMode', boolean>

type Tracer = (traceable: Traceable, options: TraceOptions, sizeLimit: SizeLimit) => Promise<object>

const NO_LOCATION = { blockHash: null, blockNumber: 0, transactionHash: null, transactionPosition: 0 }

/** A call that ran out of Filecoin's gas changed nothing, and only the gateway's FVM tells how far it got. */
function whole(executed: Executed): Executed {
  if (executed.complete) return executed
  const why = 'a call in it ran out of Filecoin gas, at an instruction that the chain does not record'
  throw new RpcError(
    CODE.invalidInput,
    `this transaction cannot be run again exactly, since ${why}; callTracer and diffMode can show it`,
  )
}

const opcodeLog: Tracer = async (traceable, options, sizeLimit) => {
  let recorder: OpcodeRecorder | undefined
  const { gasUsed, exitCode, output } = await traceable
    .run((budget) => {
      recorder = recordOpcodes(options, sizeLimit, budget)
      return recorder.hooks
    })
    .then(whole)
    .catch((error: unknown) => {
      // The steps after the limit are not shown, so it does not matter that the interpreter could not take them.
      if (recorder?.isFull() && traceable.outcome) return traceable.outcome
      throw error
    })
  const returnValue = !exitCode || exitCode === EXIT.reverted ? toHex(output) : '0x'
  return { gas: Number(gasUsed), failed: exitCode !== 0, returnValue, structLogs: recorder?.logs() }
}

const TRACERS: Record<TracerName | 'muxTracer', Tracer> = {
  async muxTracer(traceable, options, sizeLimit) {
    const results: Record<string, object> = {}
    for (const tracer of TRACER_NAMES) {
      const tracerConfig = options.tracerConfig[tracer]
      if (tracerConfig) results[tracer] = await TRACERS[tracer](traceable, { ...options, tracerConfig }, sizeLimit)
    }
    return results
  },
  async callTracer(traceable, { tracerConfig: { onlyTopCall, withLog, includePrecompiles } }) {
    const logs = withLog ? await traceable.logs() : undefined
    return callTrace(await traceable.frame('ethereum', includePrecompiles), onlyTopCall, logs)
  },
  flatCallTracer: async (traceable, { tracerConfig }) =>
    flatten(
      await traceable.frame('ethereum', tracerConfig.includePrecompiles),
      gethFormat(tracerConfig),
      traceable.location ?? NO_LOCATION,
    ),
  '4byteTracer': async (traceable) => selectorCounts(await traceable.frame('ethereum')),
  gasProfileTracer: async (traceable) => gasProfile(await traceable.measure()),
  noopTracer: async () => ({}),
  async prestateTracer(traceable, { tracerConfig }) {
    const executed = await traceable.run(() => ({ entersOutOfGasCalls: !tracerConfig.diffMode }))
    return tracerConfig.diffMode ? prestateDiff(executed, tracerConfig) : prestate(whole(executed), tracerConfig)
  },
}

/** What a tracer reads of the FVM's own trace. Undefined for one that needs the transaction to be run again. */
export function detailReadBy({ tracer, tracerConfig }: TraceOptions): Detail | undefined {
  if (tracer === 'muxTracer') return tracerConfig.prestateTracer ? undefined : 'logs'
  if (tracer === 'callTracer') return tracerConfig.withLog ? 'logs' : 'calls'
  return tracer === 'flatCallTracer' || tracer === '4byteTracer' ? 'calls' : undefined
}

/** The answer of `debug_trace…`. */
export const debugTrace: Tracer = (traceable, options, sizeLimit) =>
  (options.tracer ? TRACERS[options.tracer] : opcodeLog)(traceable, options, sizeLimit)

export type TraceType = 'trace' | 'stateDiff'

export interface Replayed {
  output: Hex
  stateDiff: StateDiff | null
  trace: FlatTrace[]
  vmTrace: null
}

/** The answer of `trace_replay…` and `trace_call`. */
export async function replayTrace(
  traceable: Traceable,
  types: readonly TraceType[],
  dialect: Dialect,
): Promise<Replayed> {
  const diff = types.includes('stateDiff') ? await stateDiff(await traceable.run()) : null
  const top = await traceable.frame(dialect)
  const trace = types.includes('trace') ? flatten(top, FLAT_FORMATS[dialect], {}) : []
  return { output: top.output, stateDiff: diff, trace, vmTrace: null }
}
