import { CODE, RpcError } from '../support/errors.ts'

/** Ends a run in the gateway that could no longer be sure of the FVM's answer. The message completes "it …". */
export class HandOver extends Error {
  override name = 'HandOver'
}

/** A run that outgrew a budget of the gateway's, and may be endless. */
export class Outgrown extends HandOver {
  override name = 'Outgrown'
}

/** Why a call that the gateway handed over gets no answer. No word of it may read as a revert or as lack of gas. */
export const refusal = (handOver: HandOver, obstacle: string): RpcError =>
  new RpcError(CODE.invalidInput, `this call needs the Filecoin node, since it ${handOver.message}, but ${obstacle}`)
