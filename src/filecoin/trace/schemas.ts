import { z } from 'zod'
import type { Hex } from '../../codec/bytes.ts'
import { CODEC } from '../../codec/cbor.ts'
import {
  type Charges,
  type ExecutionTrace,
  type InvocationResult,
  isActor,
  NO_CHARGES,
} from '../../codec/execution-trace.ts'
import { ACTOR_ID, EXIT, FIRST_ACTOR_EXIT, METHOD } from '../../codec/fvm.ts'
import { compiled } from '../../support/index.ts'
import { Bytes, Integer, Link, listOf, WireActor, WireMessage, WireReceipt } from '../schemas.ts'
import { reduceCharges } from './charges.ts'
import { type ArrayReducer, type ArrayReducers, DROP } from './json-stream.ts'

// What Lotus and Forest say of a message that they have run, once its long lists have been reduced.

/** The spelling of every CID of version 1 with the raw codec. */
const RAW_BLOCK = 'bafk'
const NO_ADDRESS = '<empty>'

type BlockOperation = { Op?: unknown; Cid?: { '/'?: unknown } } | null

/** Of a frame's reads and writes, keeps the last raw block written. */
function reduceBlockOperations(): ArrayReducer {
  let written: BlockOperation = null
  return {
    add(items) {
      for (const operation of JSON.parse(items) as BlockOperation[]) {
        const cid = operation?.Op === 'Put' && operation.Cid?.['/']
        if (typeof cid === 'string' && cid.startsWith(RAW_BLOCK)) written = operation
      }
    },
    result: () => written,
  }
}

export const FRAME_REDUCERS: ArrayReducers = new Map<string, () => ArrayReducer | typeof DROP>([
  ['GasCharges', reduceCharges],
  ['IpldOps', reduceBlockOperations],
  ['Logs', () => DROP],
])

const Natural = z.int().min(0)
const Amount = Integer.refine((value) => value >= 0n)
const Uint64 = Integer.refine((value) => BigInt.asUintN(64, value) === value)

const WireExecutionTrace = z.object({
  Msg: z.object({
    From: z.string(),
    To: z.string(),
    Value: Amount,
    Method: Uint64,
    Params: Bytes,
    ParamsCodec: Natural.optional(),
    GasLimit: Uint64.nullish(),
    ReadOnly: z.boolean().nullish(),
    CodeCid: Link.nullish(),
  }),
  MsgRct: z.object({ ExitCode: Natural, Return: Bytes, ReturnCodec: Natural.optional() }),
  InvokedActor: z.object({ Id: Natural, State: WireActor }).nullish(),
  GasCharges: z.custom<Charges>((reduced) => typeof (reduced as Partial<Charges> | null)?.gas === 'string').nullish(),
  IpldOps: z.object({ Cid: Link, Size: Natural }).nullish(),
  // Left to `toExecutionTrace`, since a schema takes too much of the stack for calls that are 1,024 deep.
  Subcalls: z.array(z.unknown()).nullish(),
})

type WireFrame = z.output<typeof WireExecutionTrace>

/** What a frame leaves out, and the frame above it tells. */
interface ParentFrame {
  depth: number
  isContract: boolean
  /** A frame that names no actor is then known to have reached none. */
  namesActors: boolean
}

const MAX_DEPTH = 1024
/** A multisig's Propose and Approve, and a payment channel's update. No other built-in method sends what it is told. */
const FORWARDING_METHODS = [2n, 3n]

/** Whether a frame that makes Ethereum calls is a contract's. Method 2 from the address manager is a constructor. */
const isContractFrame = ({ From, Method }: WireFrame['Msg']) =>
  !FORWARDING_METHODS.includes(Method) || isActor(From, ACTOR_ID.addressManager)

/** Lotus 1.22 names no codecs. A contract's calldata is raw, even where it looks like CBOR, and all else is CBOR. */
const likelyCodec = (bytes: Uint8Array, isCalldata = false) =>
  bytes.length ? (isCalldata ? CODEC.raw : CODEC.cbor) : CODEC.none

/** Forest gives exit code 0 to a send that reached no actor. This is the code that Lotus gives it. */
function exitCodeOf({ Msg, MsgRct, InvokedActor }: WireFrame, { depth, namesActors }: ParentFrame): number {
  if (MsgRct.ExitCode || InvokedActor || !namesActors) return MsgRct.ExitCode
  // An account would have been created for such an address, were the call not read-only.
  const isCreatable = /^[ft](1|3|410f)/.test(Msg.To)
  return isCreatable || depth >= MAX_DEPTH ? EXIT.fatal : EXIT.invalidReceiver
}

function toExecutionTrace(wire: unknown, caller: ParentFrame): ExecutionTrace {
  const frame = compiled(WireExecutionTrace).parse(wire)
  const { Msg, MsgRct, InvokedActor, GasCharges, IpldOps, Subcalls } = frame
  const self = { depth: caller.depth + 1, isContract: isContractFrame(Msg), namesActors: Boolean(InvokedActor) }
  const subcalls = (Subcalls ?? []).map((subcall) => toExecutionTrace(subcall, self))
  const [exitCode, charges] = [exitCodeOf(frame, caller), GasCharges ?? NO_CHARGES]
  const hasRun = exitCode === 0 || exitCode >= FIRST_ACTOR_EXIT || subcalls.length > 0 || charges.reachedCallee
  const isCalldata = caller.isContract && Msg.Method === METHOD.evm.invokeContract
  return {
    from: Msg.From,
    to: Msg.To,
    value: Msg.Value,
    method: Msg.Method,
    params: Msg.Params,
    paramsCodec: Msg.ParamsCodec || likelyCodec(Msg.Params, isCalldata),
    gasLimit: Msg.GasLimit ?? 0n,
    readOnly: Msg.ReadOnly ?? false,
    exitCode,
    returned: MsgRct.Return,
    returnCodec: MsgRct.ReturnCodec || likelyCodec(MsgRct.Return),
    reached: Boolean(InvokedActor ?? Msg.CodeCid) || hasRun,
    actor: InvokedActor ? { id: InvokedActor.Id, ...InvokedActor.State } : undefined,
    charges,
    writtenCode: IpldOps ? { cid: IpldOps.Cid, size: IpldOps.Size } : undefined,
    subcalls,
  }
}

const WireInvocationResult = z.object({
  MsgCid: Link,
  Msg: WireMessage,
  MsgRct: WireReceipt,
  // For a message that never started, Lotus gives a frame of zeros and Forest null.
  ExecutionTrace: z.looseObject({ Msg: z.looseObject({ To: z.string() }).nullable() }).nullable(),
  Error: z.string().nullish(),
})

/** Throws if the entry has another shape. */
export function toInvocationResult(entry: unknown): InvocationResult {
  const { MsgCid, Msg, MsgRct, ExecutionTrace, Error: error } = compiled(WireInvocationResult).parse(entry)
  const hasStarted = ExecutionTrace?.Msg && ExecutionTrace.Msg.To !== NO_ADDRESS
  const sender = { depth: 0, isContract: false, namesActors: MsgRct.exitCode === EXIT.invalidReceiver }
  return {
    cid: MsgCid,
    message: Msg,
    receipt: MsgRct,
    frame: hasStarted ? toExecutionTrace(ExecutionTrace, sender) : undefined,
    error: error ?? '',
  }
}

const Data = z.custom<Hex>((text) => typeof text === 'string' && /^0x[0-9a-f]*$/.test(text))
const Quantity = Data.refine(({ length }) => length > 2)

const InTransaction = z.object({ blockHash: Data, transactionHash: Data })
const Entry = InTransaction.extend({ error: z.string().optional(), traceAddress: listOf(z.int()) })
const Action = z.object({ from: Data, gas: Quantity, value: Quantity })
const CallEntry = Entry.extend({
  type: z.literal('call'),
  action: Action.extend({ callType: z.enum(['call', 'staticcall', 'delegatecall']), to: Data, input: Data }),
  result: z.object({ gasUsed: Quantity, output: Data }),
})
const CreateEntry = Entry.extend({
  type: z.literal('create'),
  action: Action.extend({ init: Data }),
  result: z.object({ gasUsed: Quantity, address: Data.nullish(), code: Data }),
})

/** An answer of the node's own trace_block. Of an entry of another shape, only the transaction is read. */
export const EthereumTraces = listOf(z.union([CallEntry, CreateEntry, InTransaction]))

export type EthereumTrace = z.output<typeof EthereumTraces>[number]
