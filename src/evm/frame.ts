import type { Hex } from '../codec/bytes.ts'
import type { NativeResult } from '../codec/native-call.ts'
import type { Budget } from './budget.ts'
import type { BlockEnvironment } from './environment.ts'
import type { Hooks } from './hooks.ts'
import type { Outcome } from './outcome.ts'
import { BudgetExceeded, InterpreterFallback } from './outcome.ts'
import type { JournaledState } from './state.ts'
import type { NodeCache } from './storage-gas.ts'

/** What all the frames of a message share. */
export interface ExecutionContext {
  state: JournaledState
  block: BlockEnvironment
  /** Has the FVM run a precompile that the interpreter lacks. */
  runPrecompile(index: number, input: Uint8Array): Promise<Outcome>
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
  /** It runs only to learn what the message reads, so it may guess what it cannot know. */
  isSpeculative: boolean
  /** How deep its calls have nested. */
  maxDepth: number
  /** Whether it has read BASEFEE or GASPRICE. */
  readsFees: boolean
  /** What each of the gateway's prices is multiplied by. */
  priceFactor: number
  /** The Filecoin gas counted so far: about the most that the FVM can have used, times that factor. */
  filecoinGas: number
  /** False once a frame that ran out of gas has been left out. */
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
  /** The count of Filecoin gas up to which this frame has gas. */
  limit: number
  /** Whether that comes from an offer of a fixed amount, to it or to a frame above it. */
  hasFixedGas: boolean
  /** Whether its last call ran out of gas, or reverted without data for that reason. */
  calleeLackedGas?: boolean
  /** The same frame in the FVM's trace, for a message that the FVM has run. */
  trace: TraceCursor | undefined
  /** For a frame that ran out of gas in the FVM: how many more instructions it began there. */
  stepsLeft?: number
  /** What the FVM holds of the storage tries in this frame. */
  nodes: NodeCache
}

export const filecoinGasLeft = ({ limit, execution }: Frame): number => limit - execution.filecoinGas

/** Counts Filecoin gas that the FVM may charge. */
export function spend(frame: Frame, filecoinGas: number): void {
  const { execution } = frame
  execution.filecoinGas += filecoinGas * execution.priceFactor
  if (execution.filecoinGas <= frame.limit) return
  if (frame.hasFixedGas) throw new InterpreterFallback('offers a call a fixed amount of gas that may be too little')
  throw new BudgetExceeded('may use more Filecoin gas than a block has')
}

export function charge(execution: ExecutionContext, evmGas: number): void {
  execution.gasLeft -= BigInt(evmGas)
  if (execution.gasLeft < 0n) throw new BudgetExceeded(`uses over ${execution.budget.gas} EVM gas`)
}

/** A frame of the FVM's own trace, which goes along with a message that the FVM has run. */
export interface TraceCursor {
  hasRunOutOfGas: boolean
  /** The next call or create that this frame made. */
  next(): TraceCursor
  /** What the next GAS gave, where the gateway's FVM has run the message. */
  readGas(): Promise<bigint | undefined>
  /** Passes a question for the gas left whose answer is not needed. */
  passGas(): void
  /** Whether the frame made a call that has not been followed yet. */
  hasCallsLeft(): boolean
  /** Runs the frame's code by `interpret`, and throws InterpreterFallback unless it ends as it did in the FVM. */
  run(frame: Frame, interpret: () => Promise<Outcome>): Promise<Outcome>
  /** Does what a built-in actor did in this frame. */
  play(frame: Frame): Promise<Outcome>
  /** Makes the next call as one through Filecoin's precompile. */
  playActorCall(frame: Frame, request: { method: bigint; value: bigint }): Promise<NativeResult>
}
