// Fees, and sending transactions.

import type { Calls } from '../calls/index.ts'
import type { SendingChain } from '../chain/index.ts'
import type { ChainIndex } from '../indexer/index.ts'
import { createFeeHistory, createFees } from './fees.ts'
import { createFiller } from './fill.ts'
import { createSender } from './send.ts'
import { createWaitingSender } from './wait.ts'

export type Sending = ReturnType<typeof createSending>

/** What a wallet needs to get a transaction on chain: fees, gas, and a way to the pool. */
export function createSending(chain: SendingChain, index: ChainIndex, { estimate }: Calls) {
  const fees = createFees(chain)
  const send = createSender(chain, index)
  return {
    fees,
    feeHistory: createFeeHistory(chain),
    estimate,
    fill: createFiller(chain, fees, estimate),
    send,
    sendAndWait: createWaitingSender(chain, send),
  }
}
