import type { Hex } from '../bytes.ts'
import type { Execution } from '../receipt.ts'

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
  /** It ended before it reached an actor. */
  isUnreached?: true
  isPrecompile?: true
}

/** What a block won for its miner, tips included. */
export interface Reward {
  author: Hex
  value: Hex
}

export const isCreate = ({ type }: Pick<CallFrame, 'type'>): boolean => type === 'CREATE' || type === 'CREATE2'

/** A transaction's top frame as its receipt has it, which counts the message's own cost and can fail after the call. */
export function withReceipt(frame: CallFrame, { transaction, gasUsed, exitCode }: Execution): CallFrame {
  const top = { ...frame, gas: transaction.gas, gasUsed, exitCode }
  if (exitCode === frame.exitCode) return top
  const { to: _created, ...unnamed } = top
  return { ...(isCreate(frame) ? unnamed : top), output: '0x' }
}
