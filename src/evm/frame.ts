import type { Hex } from '../codec/bytes.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import type { NativeResult } from '../codec/native-call.ts'
import type { Budget } from './budget.ts'
import type { BlockEnvironment } from './environment.ts'
import { BudgetExceeded, FallbackToNode } from './fallback.ts'
import type { Hooks } from './hooks.ts'
import type { Outcome } from './outcome.ts'
import type { JournaledState } from './state.ts'
import type { NodeCache } from './storage-gas.ts'

/** What all the frames of a message share. */
export interface ExecutionContext {
  state: JournaledState
  block: BlockEnvironment
  queries: NodeQueries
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
  /** Whether the gateway's own count of Filecoin gas decides what GAS gives and which frames run out. */
  estimatesGas: boolean
  /** What each of the gateway's prices is multiplied by. */
  priceFactor: number
  /** The Filecoin gas counted so far: about the most that the FVM can have used, times that factor. */
  filecoinGas: number
  /** False once a frame that ran out of gas on the chain has been left out. */
  complete: boolean
}

/** Single questions that a run in the gateway may ask of the node. */
export interface NodeQueries {
  beaconAt(epoch: number): Promise<Uint8Array>
  /** It has no gas limit, so it is only for a method that runs no contract. */
  callActor(to: Hex, method: bigint, params: Uint8Array): Promise<ExecutionTrace | undefined>
  construct(initcode: Uint8Array): Promise<Outcome>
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
  /** The count of Filecoin gas up to which this frame has gas. */
  limit: number
  /** Whether that comes from an offer of a fixed amount, to it or to a frame above it. */
  hasFixedGas: boolean
  /** Whether its last call ran out of gas, or reverted without data for that reason. */
  calleeLackedGas?: boolean
  /** The same frame in the FVM's trace, when a mined message is run again. */
  trace: TraceCursor | undefined
  /** What the FVM holds of the storage tries in this frame. */
  nodes: NodeCache
}

/** Below zero only where gas is estimated. The frame then ends at the interpreter's next check. */
export const filecoinGasLeft = ({ limit, execution }: Frame): number => limit - execution.filecoinGas

/** Counts Filecoin gas that the FVM may charge. */
export function spend(frame: Frame, filecoinGas: number): void {
  const { execution } = frame
  execution.filecoinGas += filecoinGas * execution.priceFactor
  if (execution.filecoinGas <= frame.limit || execution.estimatesGas) return
  if (frame.hasFixedGas) throw new FallbackToNode('offers a call a fixed amount of gas that may be too little')
  throw new BudgetExceeded('may use more Filecoin gas than a block has')
}

export function charge(execution: ExecutionContext, evmGas: number): void {
  execution.gasLeft -= BigInt(evmGas)
  if (execution.gasLeft < 0n) throw new BudgetExceeded(`uses over ${execution.budget.gas} EVM gas`)
}

/** A frame of the FVM's own trace, which goes along with a mined message when it is run again. */
export interface TraceCursor {
  /** The next call or create that this frame made. The FEVM sets no gas limit for a payment to a precompile. */
  next(hasGasLimit?: boolean): TraceCursor
  /** Passes the call by which this frame asked a contract for its code. */
  passCodeQuery(): void
  /** Passes a GAS whose value goes straight to a call. */
  passGas(): void
  /** What the next GAS gave, to within the rounding of the trace. */
  readGas(): bigint
  /** Its outcome if it ran out of gas. Nothing tells at which instruction, but it changed nothing. */
  outOfGasResult(frame: Frame): Outcome | undefined
  /** Throws FallbackToNode unless the frame ended this way on the chain too. */
  check(outcome: Outcome): Outcome
  /** Does what a built-in actor did in this frame. */
  play(frame: Frame): Promise<Outcome>
  /** Makes the next call as one through Filecoin's precompile. */
  playActorCall(frame: Frame, request: { method: bigint; value: bigint }): Promise<NativeResult>
}
