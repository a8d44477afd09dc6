import { EMPTY, type Hex } from '../codec/bytes.ts'
import { CODEC } from '../codec/cbor.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import { type ErrorStyle, EXIT, EXIT_TEXT, FIRST_ACTOR_EXIT } from '../codec/fvm.ts'
import { encodeNativeInput } from '../codec/native-call.ts'
import type { Execution } from '../codec/receipt.ts'

export const FRAME_TYPES = ['CALL', 'STATICCALL', 'DELEGATECALL', 'CREATE', 'CREATE2', 'SELFDESTRUCT'] as const
export type FrameType = (typeof FRAME_TYPES)[number]

/** A call in Ethereum's terms, of which every shape of trace is a view. Plain JSON, so that it can be stored. */
export interface CallFrame {
  type: FrameType
  from: Hex
  /** The callee, the owner of delegated code, the new contract or the beneficiary. A failed create has none. */
  to?: Hex
  /** A delegate call has that of its caller. */
  value: Hex
  input: Hex
  /** Return data, revert data, or the code that a constructor left. */
  output: Hex
  gas: Hex
  /** With that of its subcalls. */
  gasUsed: Hex
  ownGas: Hex
  exitCode: number
  calls: CallFrame[]
  /** For each log that it emitted, how many of its calls came first. */
  logs?: number[]
  /** The callee is a built-in actor, whose exit codes are not the EVM's. */
  isNative?: true
  /** It ended before it reached an actor, and so moved no value, whatever its caller was told. */
  isUnreached?: true
  isPrecompile?: true
  /** What it was read from, only where that is asked for. Such a tree is never stored. */
  send?: ExecutionTrace
}

/** What a block won for its miner, tips included. */
export interface Reward {
  author: Hex
  value: Hex
}

/** As hex text, with its 0x. */
export const SELECTOR_LENGTH = '0x12345678'.length

export const isCreate = ({ type }: Pick<CallFrame, 'type'>): boolean => type === 'CREATE' || type === 'CREATE2'

const NATIVE_SELECTOR = encodeNativeInput(0n, CODEC.none, EMPTY).slice(0, SELECTOR_LENGTH)

/** The method's number, for a call of a built-in actor. It is the first word of `handle_filecoin_method`. */
export function nativeMethodOf({ isNative, input }: CallFrame): bigint | undefined {
  if (!isNative || !input.startsWith(NATIVE_SELECTOR)) return undefined
  return BigInt(`0x0${input.slice(SELECTOR_LENGTH, SELECTOR_LENGTH + 64)}`)
}

/** A transaction's top frame as its receipt has it, which counts the message's own cost and can fail after the call. */
export function withReceipt(frame: CallFrame, { transaction, gasUsed, exitCode }: Execution): CallFrame {
  const top = { ...frame, gas: transaction.gas, gasUsed, exitCode }
  if (exitCode === frame.exitCode) return top
  const { to: _created, ...unnamed } = top
  return { ...(isCreate(frame) ? unnamed : top), output: '0x' }
}

export function framesOf(top: CallFrame): CallFrame[] {
  const frames = [top]
  for (const frame of frames) frames.push(...frame.calls)
  return frames
}

/** A frame and those below it, in order, without any that failed or that a failure undid. */
export const keptFrames = (frame: CallFrame): CallFrame[] =>
  frame.exitCode || frame.isUnreached ? [] : [frame, ...frame.calls.flatMap(keptFrames)]

export const hasReverted = ({ exitCode, isNative }: CallFrame): boolean => exitCode === EXIT.reverted && !isNative

/** `{ error }` for a frame that failed. A failure that Ethereum has no word for keeps Filecoin's. */
export function errorOf(frame: CallFrame, style: ErrorStyle): { error: string } | undefined {
  const { type, exitCode, isNative, isUnreached, value } = frame
  // The contract is told that such a payment succeeded. Shown so, it would pass for a deposit to whoever gets the id.
  if (!exitCode)
    return isUnreached && BigInt(value) ? { error: 'no actor at this address: nothing was paid' } : undefined
  if (exitCode === EXIT.forbidden && isCreate({ type }) && !isNative && style !== 'lotus') {
    return { error: 'contract address collision' }
  }
  const isVmError = exitCode < FIRST_ACTOR_EXIT
  const message = isVmError || !isNative ? EXIT_TEXT[exitCode]?.[style] : undefined
  const name = EXIT_TEXT[exitCode]?.name
  return { error: message ?? `${isVmError ? 'vm' : 'actor'} error: ${name ? `${name}(${exitCode})` : exitCode}` }
}
