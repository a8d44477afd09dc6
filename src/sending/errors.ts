import { formatEther } from 'viem/utils'
import { UnfitTransactionError } from '../codec/error.ts'
import { BLOCK_GAS_LIMIT, MAX_MESSAGE_BYTES, type Message } from '../codec/message.ts'
import { type MempoolReason, mempoolRejection } from '../filecoin/index.ts'
import { CODE, RpcError } from '../support/index.ts'

// Clients match words anywhere in a message: ethers reads any "nonce" with any "too low" as a used nonce. So Lotus's
// words are its fixed phrases, and never a node's whole text.

/** The code is the one that Geth's pool refuses with. */
export const invalidTransaction = (message: string, lotusMessage?: string): RpcError =>
  new RpcError(CODE.invalidInput, message, { lotusMessage })

const NO_FUNDS = 'insufficient funds for gas * price + value'
const LOTUS_NO_FUNDS = 'not enough funds to execute transaction'
const NOT_INCLUDABLE = 'message not valid for block inclusion'

export const alreadyKnown = (): RpcError => invalidTransaction('already known', 'message with nonce already exists')

export const oversized = (): RpcError =>
  invalidTransaction(`oversized data: Filecoin takes messages of up to ${MAX_MESSAGE_BYTES} bytes`, 'message too big')

export const nonceTooLow = (figures: string): RpcError =>
  invalidTransaction(`nonce too low: ${figures}`, 'message nonce too low')

export const aboveBlockLimit = (gas: bigint): RpcError =>
  invalidTransaction(
    `exceeds block gas limit: intrinsic gas too high: gas ${gas}, limit ${BLOCK_GAS_LIMIT}`,
    `${NOT_INCLUDABLE}: 'GasLimit' field cannot be greater than a block's gas limit`,
  )

export const tipAboveFeeCap = (tip: bigint, feeCap: bigint): RpcError =>
  invalidTransaction(
    `max priority fee per gas higher than max fee per gas: maxPriorityFeePerGas ${tip}, maxFeePerGas ${feeCap}`,
    `${NOT_INCLUDABLE}: 'GasFeeCap' less than 'GasPremium'`,
  )

/** `queued` is what the sender's earlier pending transactions may spend. */
export function insufficientFunds(balance: bigint, cost: bigint, queued: bigint): RpcError {
  const figures = `balance ${balance}, ${queued ? `queued cost ${queued}, ` : ''}tx cost ${cost}`
  const inFil = `(required: ${formatEther(queued + cost)} FIL, balance: ${formatEther(balance)} FIL)`
  return invalidTransaction(
    `${NO_FUNDS}: ${figures}, overshot ${queued + cost - balance}`,
    queued ? `not enough funds including pending messages ${inFil}` : `not enough funds ${inFil}: ${LOTUS_NO_FUNDS}`,
  )
}

const LOTUS_UNFIT: Record<UnfitTransactionError['code'], string> = {
  type: 'unsupported transaction type',
  accessList: 'access list should be an empty list',
  signature: 'failed to calculate sender',
}

export const malformed = (error: Error): RpcError =>
  invalidTransaction(
    error.message,
    error instanceof UnfitTransactionError ? LOTUS_UNFIT[error.code] : 'invalid rlp data',
  )

const GAS_HINT =
  "Filecoin's gas is far larger than Ethereum's, so take the limit from eth_estimateGas (forge script: --skip-simulation)"

/** `figure` gives the value that the node needs, as a clause. */
type Refusal = (message: Message, figure: (label: string) => string) => RpcError

const REFUSALS: Record<MempoolReason, Refusal> = {
  alreadyKnown,
  underpriced: ({ gasPremium }, figure) =>
    invalidTransaction(
      `replacement transaction underpriced: tip ${gasPremium}${figure('minimum needed')}`,
      'replace by fee has too low GasPremium',
    ),
  nonceTooLow: ({ nonce }, figure) => nonceTooLow(`tx nonce ${nonce}${figure('next nonce')}`),
  nonceGap: ({ nonce }, figure) =>
    invalidTransaction(`nonce too high: tx nonce ${nonce}${figure('next nonce')}`, 'unfulfilled nonce gap'),
  gasTooLow: ({ gasLimit }, figure) =>
    invalidTransaction(
      `intrinsic gas too low: gas ${gasLimit}${figure('minimum needed')}. ${GAS_HINT}`,
      `${NOT_INCLUDABLE}: 'GasLimit' field cannot be less than the cost of storing a message on chain`,
    ),
  feeCapTooLow: ({ gasFeeCap }) =>
    invalidTransaction(`max fee per gas less than block base fee: maxFeePerGas ${gasFeeCap}`, 'gas fee cap too low'),
  noFundsWithPending: () =>
    invalidTransaction(
      `${NO_FUNDS}, with the account's pending transactions`,
      'not enough funds including pending messages',
    ),
  noFunds: () => invalidTransaction(NO_FUNDS, LOTUS_NO_FUNDS),
  gasTooHigh: ({ gasLimit }) => aboveBlockLimit(gasLimit),
  tooBig: oversized,
  tooManyPending: () =>
    invalidTransaction(
      'account limit exceeded: too many of its transactions are pending',
      'too many pending messages for actor',
    ),
  notAnAccount: () => invalidTransaction('sender not an eoa', 'sender actor is not a valid top-level sender'),
  badSignature: () =>
    invalidTransaction(
      'invalid sender: the Filecoin node does not accept the signature',
      'signature verification failed',
    ),
}

/** What a node's pool said of a message, in Geth's words and with the node's figures. Undefined if it is no refusal. */
export function reword(nodeText: string, message: Message): { reason: MempoolReason; error: RpcError } | undefined {
  const rejection = mempoolRejection(nodeText)
  if (!rejection) return undefined
  const { reason, figure } = rejection
  return { reason, error: REFUSALS[reason](message, (label) => (figure ? `, ${label} ${figure}` : '')) }
}
