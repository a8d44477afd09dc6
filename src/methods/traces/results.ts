import { z } from 'zod'
import { Data, Data32 } from '../results.ts'

const Part = z.record(z.string(), z.string())

const Trace = z.object({
  type: z.enum(['call', 'create', 'suicide', 'reward']),
  action: Part,
  result: Part.nullish(),
  error: z.string().optional(),
  subtraces: z.int(),
  traceAddress: z.array(z.int()),
})

export const PlacedTrace = Trace.extend({
  blockHash: Data32,
  blockNumber: z.int(),
  transactionHash: Data32.nullable(),
  transactionPosition: z.int().nullable(),
}).meta({ id: 'Trace' })

export const Replayed = z.object({
  output: Data,
  stateDiff: z.record(z.string(), z.unknown()).nullable(),
  trace: z.array(Trace),
  vmTrace: z.null(),
})

export const ReplayedTransaction = Replayed.extend({ transactionHash: Data32.nullable() })

/** Its shape is the tracer's. */
export const TracerResult = z
  .unknown()
  .meta({ id: 'TracerResult', description: "In the shape of Geth's tracer of that name." })

export const BlockTracerResults = z.array(
  z.object({ txHash: Data32.nullable(), result: TracerResult.optional(), error: z.string().optional() }),
)
