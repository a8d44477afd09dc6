// Fees, and sending transactions.

import type { Calls } from '../calls/index.ts'
import type { SendingChain } from '../chain/index.ts'
import type { Hex } from '../codec/bytes.ts'
import type { ChainIndex } from '../indexer/index.ts'
import type { Task } from '../limits/index.ts'
import { createFeeHistory, createFees, type Fees, type ReadFeeHistory } from './fees.ts'
import { createFiller, type Draft, type FilledTransaction } from './fill.ts'
import { createSender } from './send.ts'
import { createWaitingSender, type SendAndWait } from './wait.ts'

/** What a wallet needs to get a transaction on chain: fees, gas, and a way to the pool. */
export interface Sending extends Pick<Calls, 'estimate'> {
  fees: Fees
  feeHistory: ReadFeeHistory
  fill(draft: Draft, task: Task): Promise<{ raw: Hex; tx: FilledTransaction }>
  send(raw: Uint8Array): Promise<Hex>
  sendAndWait: SendAndWait
}

export function createSending(chain: SendingChain, index: ChainIndex, { estimate }: Calls): Sending {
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
