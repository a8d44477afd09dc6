import { CODE, RpcError } from '../../support/errors.ts'

/** The code is the one on which viem makes a filter again. */
export class LostFilterError extends RpcError {
  override name = 'LostFilterError'

  constructor(why?: string) {
    super(CODE.invalidInput, why ? `filter not found: ${why}` : 'filter not found')
  }
}
