import { ZERO_ADDRESS } from '../codec/address.ts'
import { type CallFrame, type FrameType, keptFrames } from './call-frame.ts'

/** Erigon's numbers. A call counts only if it moves value. */
const OPERATIONS: Partial<Record<FrameType, number>> = { CALL: 0, SELFDESTRUCT: 1, CREATE: 2, CREATE2: 3 }

export const internalOperations = (top: CallFrame) =>
  keptFrames(top)
    .slice(1)
    .flatMap(({ type: frameType, from, to = ZERO_ADDRESS, value }) => {
      const type = OPERATIONS[frameType]
      return type === undefined || (frameType === 'CALL' && !BigInt(value)) ? [] : { type, from, to, value }
    })

type TraceEntry = Required<Pick<CallFrame, 'type' | 'from' | 'to' | 'input' | 'output'>> & {
  depth: number
  value: CallFrame['value'] | null
}

/** Otterscan needs an address for a create that failed too. */
export function traceEntries(frame: CallFrame, depth = 0): TraceEntry[] {
  const { type, from, to = ZERO_ADDRESS, input, output, calls } = frame
  // These entries have no place for an error.
  const sent = frame.isUnreached ? '0x0' : frame.value
  const value = type === 'STATICCALL' || type === 'DELEGATECALL' ? null : sent
  return [{ type, depth, from, to, value, input, output }, ...calls.flatMap((call) => traceEntries(call, depth + 1))]
}
