import { revertReason } from '../../calls/errors.ts'
import { type Hex, quantity } from '../../codec/bytes.ts'
import type { EmittedLog } from '../../evm/state.ts'
import { CODE, RpcError } from '../../support/index.ts'
import { type CallFrame, errorOf, type FrameType, hasReverted, isCreate, SELECTOR_LENGTH } from '../call-frame.ts'

export type IndexedLog = EmittedLog & { logIndex: Hex }

export interface CallTracerFrame {
  type: FrameType
  from: Hex
  to?: Hex
  value?: Hex
  gas: Hex
  gasUsed: Hex
  input: Hex
  output?: Hex
  error?: string
  revertReason?: string
  calls?: CallTracerFrame[]
  logs?: (EmittedLog & { index: Hex; position: Hex })[]
}

const misplaced = () =>
  new RpcError(CODE.unavailable, "the Filecoin node's trace does not show which calls emitted the logs")

function describe(frame: CallFrame): CallTracerFrame {
  const { type, from, to, value, input, output } = frame
  const isFree = type === 'SELFDESTRUCT'
  const hasOutput = output !== '0x' && (!frame.exitCode || hasReverted(frame))
  const reason = hasReverted(frame) ? revertReason(output) : undefined
  return {
    type,
    from,
    ...(to && { to }),
    ...(type !== 'STATICCALL' && { value }),
    gas: isFree ? '0x0' : frame.gas,
    gasUsed: isFree ? '0x0' : frame.gasUsed,
    input,
    ...(hasOutput && { output }),
    ...errorOf(frame, 'geth'),
    ...(reason && { revertReason: reason }),
  }
}

/** Geth's callTracer. `logs` are the message's own, in order, to be dealt out to the frames that were not undone. */
export function callTrace(top: CallFrame, onlyTopCall: boolean, logs?: readonly IndexedLog[]): CallTracerFrame {
  let dealt = 0

  function nextLog(emitter: Hex | undefined, position: number) {
    const log = logs?.[dealt++]
    if (!log || log.address !== emitter) throw misplaced()
    const { address, topics, data, logIndex } = log
    return { address, topics, data, index: logIndex, position: quantity(onlyTopCall ? 0 : position) }
  }

  function visit(frame: CallFrame, dealsLogs: boolean): CallTracerFrame {
    const keepsLogs = dealsLogs && !frame.exitCode
    // Where there is only one frame, all logs are its own.
    const positions = (keepsLogs && (top.calls.length ? frame.logs : logs?.map(() => 0))) || []
    const emitter = frame.type === 'DELEGATECALL' ? frame.from : frame.to
    const calls: CallTracerFrame[] = []
    const own: NonNullable<CallTracerFrame['logs']> = []
    for (let at = 0; at <= frame.calls.length; at++) {
      while (positions[own.length] === at) own.push(nextLog(emitter, at))
      const call = frame.calls[at]
      if (call) calls.push(visit(call, keepsLogs))
    }
    return Object.assign(describe(frame), calls.length && !onlyTopCall && { calls }, own.length && { logs: own })
  }

  const trace = visit(top, Boolean(logs?.length))
  if (logs && dealt !== logs.length) throw misplaced()
  return trace
}

/** Geth's 4byteTracer: how often each selector was called with each length of arguments. */
export function selectorCounts(frame: CallFrame, counts: Record<string, number> = {}): Record<string, number> {
  const { input } = frame
  if (!isCreate(frame) && !frame.isPrecompile && input.length >= SELECTOR_LENGTH) {
    const key = `${input.slice(0, SELECTOR_LENGTH)}-${(input.length - SELECTOR_LENGTH) / 2}`
    counts[key] = (counts[key] ?? 0) + 1
  }
  for (const call of frame.calls) selectorCounts(call, counts)
  return counts
}
