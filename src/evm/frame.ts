import { EVMError, type ExecResult } from '@ethereumjs/evm'
import type { Hex } from '../codec/bytes.ts'
import type { Budget } from './budget.ts'
import type { BlockEnvironment } from './environment.ts'
import { BudgetExceeded, FallbackToNode } from './fallback.ts'
import type { Hooks } from './hooks.ts'
import type { Outcome } from './outcome.ts'
import { GAS_BOUND } from './prices.ts'
import type { JournaledState } from './state.ts'

/** The library's stack, memory and gas of a frame. */
export type Run = NonNullable<ExecResult['runState']>

export type Instruction = (run: Run, frame: Frame) => void | Promise<void>

/** What all the frames of a message share. */
export interface ExecutionContext {
  state: JournaledState
  block: BlockEnvironment
  budget: Budget
  hooks: Hooks
  origin: Hex
  gasPrice: bigint
  /** Precompiles that an override has put elsewhere: which one an address now holds, if any. */
  movedPrecompiles: ReadonlyMap<Hex, Hex | undefined>
  /** Runs a frame's code. It is passed along because the instructions that it runs make frames in turn. */
  interpret(frame: Frame, code: Code, input: Uint8Array): Promise<Outcome>
  gasLeft: bigint
  /** No less than the Filecoin gas that the FVM would have used by now. */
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
  /** The leaves of the storage trie that the FVM has loaded in this frame, and those that it must write. */
  leaves: Map<bigint, 'read' | 'written'>
  /** The bytes that the budget counts for its memory. */
  memoryHeld: number
  exitCode?: number
}

/** Counts Filecoin gas that the FVM may charge. */
export function spend(frame: Frame, filecoinGas: number): void {
  frame.execution.gasUpperBound += filecoinGas
  if (frame.execution.gasUpperBound <= frame.limit) return
  if (frame.hasFixedGas) throw new FallbackToNode('offers a call a fixed amount of gas that may be too little')
  throw new BudgetExceeded('may use more Filecoin gas than a block has')
}

/** Accounts for what the library has run since the last time, and lets other requests go first if they should. */
export function settle(run: Run, frame: Frame): Promise<void> | undefined {
  const { execution } = frame
  const gas = Number(execution.gasLeft - run.gasLeft)
  execution.gasLeft = run.gasLeft
  execution.budget.work(gas)
  spend(frame, gas * GAS_BOUND.perEvmGas)
  return execution.budget.pause()
}

/** Takes EVM gas that stands for no computing. Pass `run` while the library is running the frame. */
export function charge(execution: ExecutionContext, evmGas: number, run?: Run): void {
  const gas = BigInt(evmGas)
  run?.interpreter.useGas(gas)
  execution.gasLeft -= gas
  if (execution.gasLeft < 0n) throw new BudgetExceeded(`uses over ${execution.budget.gas} EVM gas`)
}

/** Ends the frame with an exit code of the FVM's. */
export function halt(frame: Frame, exitCode: number): never {
  frame.exitCode = exitCode
  throw new EVMError(EVMError.errorMessages.INTERNAL_ERROR)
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
