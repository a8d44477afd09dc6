import { ExpectedError } from '../support/index.ts'

/** Ends a run of the interpreter that could no longer be sure of the FVM's answer. The message completes "it …". */
export class InterpreterFallback extends ExpectedError {
  override name = 'InterpreterFallback'
}

/** A run that exceeded a budget of the gateway's, and may be endless. */
export class BudgetExceeded extends InterpreterFallback {
  override name = 'BudgetExceeded'
}
