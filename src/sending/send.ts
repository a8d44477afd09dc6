import { formatEther } from 'viem/utils'
import type { SendingChain } from '../chain/index.ts'
import type { Hex } from '../codec/bytes.ts'
import { NodeError } from '../filecoin/index.ts'
import type { ChainIndex } from '../indexer/index.ts'
import { CODE, ignore, RpcError } from '../support/index.ts'
import { alreadyKnown, invalidTransaction, reword } from './errors.ts'
import { createFundsCheck, readSubmission, type Submission } from './validation.ts'

const READ_ONLY = "cannot send transactions: the gateway's token for the Filecoin node lacks write permission"
const NO_PUSH = 'cannot send transactions: the Filecoin node does not take any'

const inDoubt = (hash: Hex) =>
  `the Filecoin node did not answer, and may or may not have taken transaction ${hash}; sending the same bytes again is safe`

/** Sends a raw transaction, and gives its hash. */
export function createSender(chain: SendingChain, index: ChainIndex): (raw: Uint8Array) => Promise<Hex> {
  const { node, settings } = chain
  const funds = createFundsCheck(chain)

  function checkFeeCap({ message }: Submission) {
    const fee = formatEther(message.gasLimit * message.gasFeeCap)
    if (settings.txFeeCap && Number(fee) > settings.txFeeCap) {
      throw invalidTransaction(`tx fee (${fee} FIL) exceeds the configured cap (${settings.txFeeCap} FIL)`)
    }
  }

  /** The errors of a push, if it failed. lotus-gateway's MpoolPush is the untrusted one, and needs no permission. */
  async function push(raw: Uint8Array, submission: Submission): Promise<NodeError[]> {
    const routes = [
      () => node.call('EthSendRawTransaction', raw),
      () => node.call('MpoolPushUntrusted', submission),
      () => node.call('MpoolPush', submission),
    ]
    const errors = []
    for (const route of routes) {
      try {
        await route()
        return []
      } catch (error) {
        if (!(error instanceof NodeError)) throw error
        errors.push(error)
        if (!error.isBarred) break
      }
    }
    return errors
  }

  /** Returns if the push has succeeded, errors or not, and otherwise throws what the client should hear. */
  async function settle({ hash, message }: Submission, errors: NodeError[]): Promise<void> {
    const error = errors.at(-1)
    if (!error) return
    const refusal = reword(error.native?.message ?? '', message)
    if (errors.some(({ afterLostAnswer }) => afterLostAnswer)) {
      // The node may be objecting to the very transaction that it took from an earlier attempt.
      if (refusal?.reason === 'alreadyKnown') return
      const found = await index.findTransaction(hash).then(Boolean, ignore)
      if (found) return
      if (!refusal || found === undefined) throw new RpcError(CODE.unavailable, inDoubt(hash), { cause: error })
    }
    if (error.isBarred) {
      const isReadOnly = errors.some(({ fault }) => fault === 'forbidden')
      throw new RpcError(CODE.unavailable, isReadOnly ? READ_ONLY : NO_PUSH, { cause: error })
    }
    if (!refusal) throw error
    // To the node the head's nonces are used, but its transactions are still pending.
    throw refusal.reason === 'nonceTooLow' && (await chain.mempool.findInHead(hash)) ? alreadyKnown() : refusal.error
  }

  return async (raw) => {
    const submission = readSubmission(raw, await chain.network())
    await funds.check(submission)
    checkFeeCap(submission)
    await settle(submission, await push(raw, submission))
    funds.noteAccepted(submission)
    await chain.mempool.remember(submission)
    return submission.hash
  }
}
