import { EMPTY, type Hex } from '../codec/bytes.ts'
import { CODEC } from '../codec/cbor.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { ErrorStyle } from '../codec/fvm.ts'
import { encodeNativeInput, encodeNativeOutput } from '../codec/native-call.ts'
import { type CallFrame, errorOf, hasReverted, isCreate, type Reward } from './call-frame.ts'

type TraceFields = Record<string, string>

/** One entry of the list that `trace_*` and Geth's flatCallTracer give. */
export interface FlatTrace {
  type: 'call' | 'create' | 'suicide' | 'reward'
  action: TraceFields
  result?: TraceFields | null
  error?: string
  subtraces: number
  traceAddress: number[]
}

/** One kind of flat trace: which frames it lists, and how. */
export interface FlatFormat {
  shows(frame: CallFrame): boolean
  entry(frame: CallFrame): Omit<FlatTrace, 'subtraces' | 'traceAddress'>
}

function describe(frame: CallFrame, gasUsed: Hex) {
  const { type, from, to, gas, value, input, output } = frame
  if (isCreate(frame)) {
    const result = { ...(to && { address: to }), gasUsed, code: output }
    return {
      type: 'create' as const,
      action: { from, gas, value, init: input } as TraceFields,
      result: result as TraceFields,
    }
  }
  const action = { callType: type.toLowerCase(), from, to, gas, value, input } as TraceFields
  return { type: 'call' as const, action, result: { gasUsed, output } as TraceFields }
}

const PLAIN_SEND = {
  type: 'CALL',
  input: encodeNativeInput(0n, CODEC.none, EMPTY),
  output: encodeNativeOutput(0, CODEC.none, EMPTY),
} as const

/** Lotus shows the sends as they are: a self-destruct's is a native call, and a delegate call moves no value. */
const AS_SENT: Partial<Record<CallFrame['type'], Partial<CallFrame>>> = {
  SELFDESTRUCT: PLAIN_SEND,
  DELEGATECALL: { value: '0x0' },
}

/** A call to a precompile is left out, unless it paid the precompile's address. */
const isListed = ({ isPrecompile, type, value, exitCode }: CallFrame) =>
  !isPrecompile || (type === 'CALL' && value !== '0x0' && !exitCode)

const lotus: FlatFormat = {
  shows: (frame) => !frame.isUnreached && isListed(frame),
  entry(frame) {
    const sent = AS_SENT[frame.type]
    return { ...describe(sent ? { ...frame, ...sent } : frame, frame.ownGas), ...errorOf(frame, 'lotus') }
  },
}

function ethereumEntry(frame: CallFrame, style: ErrorStyle, keepsResult = false): ReturnType<FlatFormat['entry']> {
  const error = errorOf(frame, style)
  if (frame.type === 'SELFDESTRUCT') {
    const action = { address: frame.from, refundAddress: frame.to, balance: frame.value } as TraceFields
    return { type: 'suicide', action, ...error }
  }
  const { type, action, result } = describe(frame, frame.gasUsed)
  if (type === 'create') action.creationMethod = frame.type.toLowerCase()
  return { type, action, ...((!error || keepsResult) && { result }), ...error }
}

const openEthereum: FlatFormat = {
  shows: isListed,
  entry(frame) {
    const entry = ethereumEntry(frame, 'openEthereum')
    return entry.type === 'suicide' ? { ...entry, result: null } : entry
  },
}

export const FLAT_FORMATS: Record<Dialect, FlatFormat> = { filecoin: lotus, ethereum: openEthereum }

export interface FlatOptions {
  convertParityErrors?: boolean | undefined
  includePrecompiles?: boolean | undefined
}

/** As OpenEthereum's, but a revert keeps its result. */
export const gethFormat = ({ convertParityErrors, includePrecompiles }: FlatOptions): FlatFormat => ({
  shows: (frame) => includePrecompiles || isListed(frame),
  entry: (frame) => ethereumEntry(frame, convertParityErrors ? 'openEthereum' : 'geth', hasReverted(frame)),
})

/** A tree of frames as a list, each before its calls. `location` is added to every entry. */
export function flatten<Located extends object>(
  top: CallFrame,
  format: FlatFormat,
  location: Located,
): (FlatTrace & Located)[] {
  const traces: (FlatTrace & Located)[] = []
  function visit(frame: CallFrame, traceAddress: number[]) {
    const calls = frame.calls.filter(format.shows)
    traces.push(Object.assign(format.entry(frame), { subtraces: calls.length, traceAddress }, location))
    for (const [at, call] of calls.entries()) visit(call, [...traceAddress, at])
  }
  visit(top, [])
  return traces
}

export const rewardEntry = ({ author, value }: Reward): FlatTrace => ({
  type: 'reward',
  action: { author, rewardType: 'block', value },
  result: null,
  subtraces: 0,
  traceAddress: [],
})

/** Lowercase alternatives for each party; an empty list allows any. */
export interface TraceCriteria {
  fromAddress: readonly Hex[]
  toAddress: readonly Hex[]
  /** Whether a trace must match both lists, or either. */
  mode: 'intersection' | 'union'
}

export function traceMatcher({ fromAddress, toAddress, mode }: TraceCriteria): (trace: FlatTrace) => boolean {
  const [senders, receivers] = [new Set<string | undefined>(fromAddress), new Set<string | undefined>(toAddress)]
  const isEither = mode === 'union' && senders.size > 0 && receivers.size > 0
  return ({ action, result }) => {
    const isFrom = !senders.size || senders.has(action.from ?? action.address)
    const isTo = !receivers.size || receivers.has(action.to ?? action.refundAddress ?? action.author ?? result?.address)
    return isEither ? isFrom || isTo : isFrom && isTo
  }
}
