import type { Hex } from '../codec/bytes.ts'
import type { Outcome } from './outcome.ts'
import type { EmittedLog } from './state.ts'

export type CallKind = 'CALL' | 'STATICCALL' | 'DELEGATECALL' | 'CREATE' | 'CREATE2' | 'SELFDESTRUCT'

export interface CallStart {
  kind: CallKind
  from: Hex
  /** The callee, the owner of delegated code, the new contract, or the beneficiary. */
  to: Hex
  value: bigint
  input: Uint8Array
  /** The Filecoin gas that the caller is sure to have left. */
  gas: number
  isPrecompile: boolean
}

export interface CallEnd extends Outcome {
  /** The most Filecoin gas that it can have used, with its subcalls. */
  gasUsed: number
}

/** The machine before an instruction. `memory` is a view that goes on changing. */
export interface Step {
  pc: number
  opcode: number
  name: string
  /** 1 in the first frame. */
  depth: number
  address: Hex
  /** EVM gas left. */
  gas: bigint
  /** Bottom first. */
  stack: bigint[]
  memory: Uint8Array
  returnData: Uint8Array
  /** Filled in once the instruction has run: its EVM gas, with that of any frame that it started. */
  gasCost: bigint
}

/** What a tracer may watch. Every `enter` has its `exit`, unless the whole run is given up. */
export interface Hooks {
  /** A call that ran out of gas changed nothing, so it is run again only for a tracer that asks. */
  entersOutOfGasCalls?: boolean
  enter?(call: CallStart): void
  exit?(end: CallEnd): void
  step?(step: Step): void
  /** A slot that the last step read or wrote, with the value that it now has. */
  slot?(address: Hex, slot: bigint, value: bigint): void
  /** Also a log that a failure takes back later. */
  log?(log: EmittedLog): void
  /** Value that has moved, also if a failure takes it back later. */
  transfer?(from: Hex, to: Hex, value: bigint): void
}
