import { z } from 'zod'
import { CODEC } from '../../codec/cbor.ts'
import { type Charges, type ExecutionTrace, type InvocationResult, NO_CHARGES } from '../../codec/execution-trace.ts'
import { FIRST_ACTOR_EXIT } from '../../codec/fvm.ts'
import { Bytes, Integer, Link, WireActor, WireMessage, WireReceipt } from '../schemas.ts'
import type { ArrayReducer } from './json-stream.ts'

// What Lotus and Forest say of a message that they have run, once its long lists have been reduced.

/** The spelling of every CID of version 1 with the raw codec. */
const RAW_BLOCK = 'bafk'
const NO_ADDRESS = '<empty>'

type BlockOperation = { Op?: unknown; Cid?: { '/'?: unknown } } | null

/** Of a frame's reads and writes, keeps the last raw block written. */
export function reduceBlockOperations(): ArrayReducer {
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
  // Left to `toFrame`, since a schema takes too much of the stack for calls that are 1,024 deep.
  Subcalls: z.array(z.unknown()).nullish(),
})

/** The oldest nodes name no codecs. */
const likelyCodec = (bytes: Uint8Array) => (bytes.length ? CODEC.cbor : CODEC.none)

function toExecutionTrace(wire: unknown): ExecutionTrace {
  const { Msg, MsgRct, InvokedActor, GasCharges, IpldOps, Subcalls } = WireExecutionTrace.parse(wire)
  const subcalls = (Subcalls ?? []).map(toExecutionTrace)
  const hasRun = MsgRct.ExitCode === 0 || MsgRct.ExitCode >= FIRST_ACTOR_EXIT || subcalls.length > 0
  return {
    from: Msg.From,
    to: Msg.To,
    value: Msg.Value,
    method: Msg.Method,
    params: Msg.Params,
    paramsCodec: Msg.ParamsCodec ?? likelyCodec(Msg.Params),
    gasLimit: Msg.GasLimit ?? 0n,
    readOnly: Msg.ReadOnly ?? false,
    exitCode: MsgRct.ExitCode,
    returned: MsgRct.Return,
    returnCodec: MsgRct.ReturnCodec ?? likelyCodec(MsgRct.Return),
    reached: Boolean(InvokedActor ?? Msg.CodeCid) || hasRun,
    actor: InvokedActor ? { id: InvokedActor.Id, ...InvokedActor.State } : undefined,
    charges: GasCharges ?? NO_CHARGES,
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
  const { MsgCid, Msg, MsgRct, ExecutionTrace, Error: error } = WireInvocationResult.parse(entry)
  const hasStarted = ExecutionTrace?.Msg && ExecutionTrace.Msg.To !== NO_ADDRESS
  return {
    cid: MsgCid,
    message: Msg,
    receipt: MsgRct,
    frame: hasStarted ? toExecutionTrace(ExecutionTrace) : undefined,
    error: error ?? '',
  }
}
