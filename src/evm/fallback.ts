import { CODE, dropStack, RpcError } from '../support/index.ts'

/** Ends a run in the gateway that could no longer be sure of the FVM's answer. The message completes "it …". */
export class FallbackToNode extends Error {
  override name = 'FallbackToNode'

  constructor(message?: string) {
    super(message)
    dropStack(this)
  }
}

/** A run that exceeded a budget of the gateway's, and may be endless. */
export class BudgetExceeded extends FallbackToNode {
  override name = 'BudgetExceeded'
}

/** A run that would have had room if fewer were under way, so that it is worth sending again. */
export class ShortOfMemory extends BudgetExceeded {
  override name = 'ShortOfMemory'
}

/** Why a call that fell back to the node gets no answer. No word of it may read as a revert or as lack of gas. */
export const fallbackError = (fallback: FallbackToNode, obstacle: string): RpcError =>
  new RpcError(
    fallback instanceof ShortOfMemory ? CODE.limitExceeded : CODE.invalidInput,
    `this call needs the Filecoin node, since it ${fallback.message}, but ${obstacle}`,
  )

/** Why the node cannot run a call, by one route or by any. The message completes "…, but …". */
export class Obstacle extends Error {
  override name = 'Obstacle'
}
