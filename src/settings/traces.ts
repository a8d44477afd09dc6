import { integer } from './setting.ts'

export const traceSettings = {
  maxTraceRange: integer('The widest range of trace_filter', 2880, { hint: 'EPOCHS' }),
  maxTraces: integer('The most traces in an answer of trace_filter that spans several blocks', 10_000),
  traceFilterMs: integer('How long trace_filter goes on before it asks for a narrower range', 20_000, { hint: 'MS' }),
  traceConcurrency: integer('The tipsets or messages that the node is asked to trace at once', 4),
  maxOpcodeLogMb: integer('The largest opcode log in one answer', 24, { hint: 'MB' }),
}
