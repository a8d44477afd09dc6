import { EMPTY } from '../codec/bytes.ts'
import { SMALL_STEP_BYTES, type Task } from '../limits/index.ts'
import { ExpectedError } from '../support/index.ts'

/** How a call ended, wherever it ran. */
export interface Outcome {
  exitCode: number
  /** Return data, revert data, or the code that a constructor left. */
  output: Uint8Array
  /** It reverted without data after a call within it ran out of gas, as a proxy does. */
  innerOutOfGas?: boolean
  /** The FVM's account of a failure, where it ran there. */
  backtrace?: string
}

export const exited = (exitCode: number, output = EMPTY): Outcome => ({ exitCode, output })

/** Call before hex-encoding an output. It is charged first, since it stays in memory while the call waits. */
export function checkpointOutput(task: Task, { output }: Outcome): Promise<void> | undefined {
  task.charge(output.length)
  const hexBytes = 2 * output.length
  return hexBytes > SMALL_STEP_BYTES ? task.checkpoint(hexBytes) : undefined
}

/** Ends a run of the interpreter that could no longer be sure of the FVM's answer. The message completes "it …". */
export class InterpreterFallback extends ExpectedError {
  override name = 'InterpreterFallback'
}

/** A run that exceeded a budget of the gateway's, and may be endless. */
export class BudgetExceeded extends InterpreterFallback {
  override name = 'BudgetExceeded'
}
