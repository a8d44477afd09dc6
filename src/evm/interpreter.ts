import { EVMError } from '@ethereumjs/evm'
import { BudgetExceeded } from './fallback.ts'
import { type Code, type Frame, settle } from './frame.ts'
import { ANALYSIS_BYTES, machineFor } from './machine.ts'
import { EXIT, exited, type Outcome } from './outcome.ts'

/** Code runs without a pause from one JUMPDEST to the next, so its length bounds the longest wait. */
const MAX_CODE_BYTES = 128 << 10
const WORK = { frame: 400, codeByte: 2 }

const { OUT_OF_GAS, REVERT, STACK_OVERFLOW, STACK_UNDERFLOW } = EVMError.errorMessages

function exitCodeOf(error: string, { exitCode, execution }: Frame): number {
  if (error === OUT_OF_GAS) throw new BudgetExceeded(`uses over ${execution.budget.gas} EVM gas`)
  if (error === REVERT) return EXIT.reverted
  if (error === STACK_UNDERFLOW) return EXIT.stackUnderflow
  if (error === STACK_OVERFLOW) return EXIT.stackOverflow
  if (exitCode === undefined) throw new Error(`the EVM stopped with an unknown error: ${error}`)
  return exitCode
}

/** Runs code in a frame, within the budget. */
export async function interpret(frame: Frame, { bytes, hash }: Code, input: Uint8Array): Promise<Outcome> {
  const { budget, hooks } = frame.execution
  if (bytes.length > MAX_CODE_BYTES) throw new BudgetExceeded(`runs over ${MAX_CODE_BYTES} bytes of code`)
  const machine = await machineFor(hooks.step !== undefined)
  // Counted ahead, or the calls of a batch would all run their first stretch before any of them paused.
  budget.work(WORK.frame + (machine.longestStretch(hash) ?? bytes.length) * WORK.codeByte)
  await budget.pause()
  // Other analyses are shared, in a cache with its own bound.
  const analysisBytes = hash ? 0 : bytes.length * ANALYSIS_BYTES
  budget.hold(analysisBytes)

  const { run, error, output } = await machine.run(frame, { bytes, hash }, input)
  const exitCode = error ? exitCodeOf(error, frame) : EXIT.ok
  await settle(run, frame)
  budget.hold(-analysisBytes - frame.memoryHeld - run.returnBytes.length)
  return exited(exitCode, output)
}
