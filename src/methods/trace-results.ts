import { z } from 'zod'
import { GAS_CAUSES } from '../codec/gas.ts'
import { FRAME_TYPES } from '../traces/call-frame.ts'
import { Data, Data20, Data32, Quantity } from './results.ts'

const Action = z
  .union([
    z.object({
      callType: z.enum(['call', 'staticcall', 'delegatecall']),
      from: Data20,
      to: Data20,
      gas: Quantity,
      value: Quantity,
      input: Data,
    }),
    z.object({
      creationMethod: z.enum(['create', 'create2']).optional(),
      from: Data20,
      gas: Quantity,
      value: Quantity,
      init: Data,
    }),
    z.object({ address: Data20, refundAddress: Data20, balance: Quantity }),
    z.object({ author: Data20, rewardType: z.literal('block'), value: Quantity }),
  ])
  .meta({ id: 'TraceAction' })

const Result = z.union([
  z.object({ gasUsed: Quantity, output: Data }),
  z.object({ address: Data20.optional(), gasUsed: Quantity, code: Data }),
])

const Trace = z.object({
  type: z.enum(['call', 'create', 'suicide', 'reward']),
  action: Action as z.ZodType<object>,
  result: (Result as z.ZodType<object>).nullish(),
  error: z.string().optional(),
  subtraces: z.int(),
  traceAddress: z.array(z.int()),
})

export const LocatedTrace = Trace.extend({
  blockHash: Data32.nullable(),
  blockNumber: z.int(),
  transactionHash: Data32.nullable(),
  transactionPosition: z.int().nullable(),
}).meta({ id: 'Trace' })

const Text = z.string()
const Delta = z
  .union([
    z.literal('='),
    z.object({ '+': Text }),
    z.object({ '-': Text }),
    z.object({ '*': z.object({ from: Text, to: Text }) }),
  ])
  .meta({ id: 'Delta' })

const AccountDiff = z.object({ balance: Delta, nonce: Delta, code: Delta, storage: z.record(Data32, Delta) })

export const Replayed = z
  .object({
    output: Data,
    stateDiff: z.record(Data20, AccountDiff).nullable(),
    trace: z.array(Trace),
    vmTrace: z.null(),
  })
  .meta({ id: 'Replayed' })

export const ReplayedTransaction = Replayed.extend({
  transactionHash: Data32.nullable(),
  error: z.string().optional().describe('Why the stateDiff of this transaction of a block could not be made'),
}).meta({
  id: 'ReplayedTransaction',
})

const CallTracerFrame: z.ZodType<object> = z
  .object({
    type: z.enum(FRAME_TYPES),
    from: Data20,
    to: Data20.optional(),
    value: Quantity.optional(),
    gas: Quantity,
    gasUsed: Quantity,
    input: Data,
    output: Data.optional(),
    error: Text.optional(),
    revertReason: Text.optional(),
    calls: z.array(z.lazy(() => CallTracerFrame)).optional(),
    logs: z
      .array(z.object({ address: Data20, topics: z.array(Data32), data: Data, index: Quantity, position: Quantity }))
      .optional(),
  })
  .meta({ id: 'CallFrame' })

const GasByCause = z.record(z.enum(GAS_CAUSES), z.int()).meta({ id: 'GasByCause' })

const GasProfile: z.ZodType<object> = z
  .object({
    type: z.enum(FRAME_TYPES),
    from: Data20,
    to: Data20.optional(),
    value: Quantity,
    actor: Text.optional(),
    method: Text.optional(),
    selector: Data.optional(),
    error: Text.optional(),
    revertReason: Text.optional(),
    gasUsed: z.int(),
    ownGas: GasByCause,
    totalGas: GasByCause.optional().describe("At the top: the sum of every frame's own gas"),
    backtrace: z.array(Text).optional().describe('At the top, if it failed'),
    calls: z.array(z.lazy(() => GasProfile)),
  })
  .meta({ id: 'GasProfile' })

const StorageSlots = z.record(Data32, Data32)

const Prestate = z
  .record(
    Data20,
    z.object({ balance: Quantity, nonce: z.int(), code: Data, codeHash: Data32, storage: StorageSlots }).partial(),
  )
  .meta({ id: 'Prestate' })

const Step = z.object({
  pc: z.int(),
  op: Text,
  gas: z.int(),
  gasCost: z.int(),
  depth: z.int(),
  stack: z.array(Quantity).optional(),
  memory: z.array(Data32).optional(),
  storage: StorageSlots.optional(),
  returnData: Data.optional(),
})

export const TracerResult: z.ZodType<object> = z
  .union([
    CallTracerFrame,
    GasProfile,
    z.array(LocatedTrace),
    z.record(Text.regex(/^0x[0-9a-f]{8}-\d+$/), z.int()).meta({ id: 'SelectorCounts' }),
    Prestate,
    z.object({ pre: Prestate, post: Prestate }),
    z
      .object({ gas: z.int(), failed: z.boolean(), returnValue: Data, structLogs: z.array(Step) })
      .meta({ id: 'OpcodeLog' }),
    z.record(Text.regex(/Tracer$/), z.unknown()).meta({ id: 'MuxResult' }),
  ])
  .meta({ id: 'TracerResult' })

export const BlockTracerResults = z.array(
  z.object({ txHash: Data32.nullable(), result: TracerResult.optional(), error: Text.optional() }),
)
