import { type Hex, toHex } from '../../codec/bytes.ts'
import type { Dialect } from '../../codec/dialect.ts'
import { REVERTED } from '../../codec/trace/errors.ts'
import { type FlatOptions, type FlatTrace, flatten, gethShape, SHAPES } from '../../codec/trace/flat.ts'
import { CODE, RpcError } from '../../support/errors.ts'
import type { Executed } from '../execute.ts'
import { callTrace, selectorCounts } from './call-tracer.ts'
import { type OpcodeLogOptions, type Room, recordOpcodes, type StructLog } from './opcode-log.ts'
import { type PrestateOptions, prestate, prestateDiff, type StateDiff, stateDiff } from './state.ts'
import type { Subject } from './subjects.ts'

export const TRACER_NAMES = ['callTracer', 'flatCallTracer', '4byteTracer', 'noopTracer', 'prestateTracer'] as const
export type TracerName = (typeof TRACER_NAMES)[number]

/** Geth's options. Without a tracer the answer is the opcode log. */
export interface TraceOptions extends OpcodeLogOptions {
  tracer?: TracerName | undefined
  tracerConfig: FlatOptions & PrestateOptions & Record<'onlyTopCall' | 'withLog' | 'diffMode', boolean>
}

type Tracer = (subject: Subject, options: TraceOptions, room: Room) => Promise<object>

const NOWHERE = { blockHash: null, blockNumber: 0, transactionHash: null, transactionPosition: 0 }

/** A call that ran out of Filecoin's gas changed nothing, but nothing tells how far it got. */
function whole(executed: Executed): Executed {
  if (executed.complete) return executed
  const why = 'a call in it ran out of Filecoin gas, at an instruction that the chain does not record'
  throw new RpcError(
    CODE.invalidInput,
    `this transaction cannot be run again exactly, since ${why}; callTracer and diffMode can show it`,
  )
}

const opcodeLog: Tracer = async (subject, options, room) => {
  let logs = (): StructLog[] => []
  const executed = await subject.run((budget) => {
    const recorder = recordOpcodes(options, room, budget)
    logs = recorder.logs
    return recorder.hooks
  })
  const { gasUsed, exitCode, output } = whole(executed)
  const returnValue = !exitCode || exitCode === REVERTED ? toHex(output) : '0x'
  return { gas: Number(gasUsed), failed: exitCode !== 0, returnValue, structLogs: logs() }
}

const TRACERS: Record<TracerName, Tracer> = {
  async callTracer(subject, { tracerConfig: { onlyTopCall, withLog } }) {
    const logs = withLog ? await subject.logs() : undefined
    return callTrace(await subject.frame('ethereum'), onlyTopCall, logs)
  },
  flatCallTracer: async (subject, { tracerConfig }) =>
    flatten(await subject.frame('ethereum'), gethShape(tracerConfig), subject.place ?? NOWHERE),
  '4byteTracer': async (subject) => selectorCounts(await subject.frame('ethereum')),
  noopTracer: async () => ({}),
  async prestateTracer(subject, { tracerConfig }) {
    const executed = await subject.run()
    return tracerConfig.diffMode ? prestateDiff(executed, tracerConfig) : prestate(whole(executed), tracerConfig)
  },
}

/** Whether a tracer reads the FVM's own trace, and so needs nothing to be run again. */
export const readsFrames = ({ tracer }: TraceOptions): boolean =>
  tracer === 'callTracer' || tracer === 'flatCallTracer' || tracer === '4byteTracer'

/** The answer of `debug_trace…`. */
export const debugTrace: Tracer = (subject, options, room) =>
  (options.tracer ? TRACERS[options.tracer] : opcodeLog)(subject, options, room)

export type TraceType = 'trace' | 'stateDiff'

export interface Replayed {
  output: Hex
  stateDiff: StateDiff | null
  trace: FlatTrace[]
  vmTrace: null
}

/** The answer of `trace_replay…` and `trace_call`. */
export async function replayTrace(subject: Subject, types: readonly TraceType[], dialect: Dialect): Promise<Replayed> {
  const diff = types.includes('stateDiff') ? await stateDiff(await subject.run()) : null
  const top = await subject.frame(dialect)
  const trace = types.includes('trace') ? flatten(top, SHAPES[dialect], {}) : []
  return { output: top.output, stateDiff: diff, trace, vmTrace: null }
}
