import type { Frame } from './frame.ts'
import type { Outcome } from './outcome.ts'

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
