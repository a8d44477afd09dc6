import type { Hex } from '../codec/bytes.ts'
import type { Budget } from './budget.ts'
import type { BlockEnvironment } from './environment.ts'
import { BudgetExceeded, FallbackToNode } from './fallback.ts'
import type { Hooks } from './hooks.ts'
import type { Outcome } from './outcome.ts'
import { headroomAt } from './prices.ts'
import type { JournaledState } from './state.ts'
import type { NodeCache } from './storage-gas.ts'

/** What all the frames of a message share. */
export interface ExecutionContext {
  state: JournaledState
  block: BlockEnvironment
  networkVersion: number
  budget: Budget
  hooks: Hooks
  origin: Hex
  gasPrice: bigint
  /** Precompiles that an override has put elsewhere: which one an address now holds, if any. */
  movedPrecompiles: ReadonlyMap<Hex, Hex | undefined>
  /** Runs a frame's code. It is passed along because the instructions that it runs make frames in turn. */
  interpret(frame: Frame, code: Code, input: Uint8Array): Promise<Outcome>
  gasLeft: bigint
  /** The most Filecoin gas that the FVM may have used by now, times the headroom. */
  gasUpperBound: number
  /** False once a frame that ran out of gas on the chain has been left out. */
  complete: boolean
}

export interface Code {
  bytes: Uint8Array
  /** Absent for a constructor's, which runs once. */
  hash?: Hex | undefined
}

export interface Frame {
  execution: ExecutionContext
  address: Hex
  caller: Hex
  value: bigint
  readOnly: boolean
  depth: number
  /** The gas upper bound up to which this frame is sure to have gas. */
  limit: number
  /** Whether that comes from an offer of a fixed amount, to it or to a frame above it. */
  hasFixedGas: boolean
  /** The same frame in the FVM's trace, when a mined message is run again. */
  trace: TraceCursor | undefined
  /** What the FVM holds of the storage tries in this frame. */
  nodes: NodeCache
}

/** Counts Filecoin gas that the FVM may charge. */
export function spend(frame: Frame, filecoinGas: number): void {
  frame.execution.gasUpperBound += filecoinGas * headroomAt(frame.execution.networkVersion)
  if (frame.execution.gasUpperBound <= frame.limit) return
  if (frame.hasFixedGas) throw new FallbackToNode('offers a call a fixed amount of gas that may be too little')
  throw new BudgetExceeded('may use more Filecoin gas than a block has')
}

export function charge(execution: ExecutionContext, evmGas: number): void {
  execution.gasLeft -= BigInt(evmGas)
  if (execution.gasLeft < 0n) throw new BudgetExceeded(`uses over ${execution.budget.gas} EVM gas`)
}

/** A frame of the FVM's own trace, which goes along with a mined message when it is run again. */
export interface TraceCursor {
  /** The next call or create that this frame made. */
  next(): TraceCursor
  /** Its outcome if it ran out of gas. Nothing tells at which instruction, but it changed nothing. */
  outOfGasResult(frame: Frame): Outcome | undefined
  /** Throws FallbackToNode unless the frame ended this way on the chain too. */
  check(outcome: Outcome): Outcome
  /** Does what a built-in actor did in this frame. */
  play(frame: Frame): Promise<Outcome>
  /** Makes the next call as one through Filecoin's precompile, and gives what the precompile returns. */
  playActorCall(frame: Frame, input: Uint8Array): Promise<Outcome>
}
