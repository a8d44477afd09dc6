import { BLOCK_GAS_LIMIT, type Message } from '../codec/message.ts'
import { type MempoolReason, mempoolRejection } from '../filecoin/errors.ts'
import { CODE, RpcError } from '../support/index.ts'

// Clients match Geth's words anywhere in a message: ethers reads any "nonce" with any "too low" as a used nonce.

/** The code is the one that Geth's pool refuses with. */
export const invalidTransaction = (message: string): RpcError => new RpcError(CODE.invalidInput, message)

export const ALREADY_KNOWN = 'already known'
export const NO_FUNDS = 'insufficient funds for gas * price + value'
export const MAX_MESSAGE_BYTES = 65_536
export const OVERSIZED = `oversized data: Filecoin takes messages of up to ${MAX_MESSAGE_BYTES} bytes`

export const aboveBlockLimit = (gas: bigint): string =>
  `exceeds block gas limit: intrinsic gas too high: gas ${gas}, limit ${BLOCK_GAS_LIMIT}`

export const tipAboveFeeCap = (tip: bigint, feeCap: bigint): string =>
  `max priority fee per gas higher than max fee per gas: maxPriorityFeePerGas ${tip}, maxFeePerGas ${feeCap}`

const GAS_HINT =
  "Filecoin's gas is far larger than Ethereum's, so take the limit from eth_estimateGas (forge script: --skip-simulation)"

/** `figure` gives the value that the node needs, as a clause. */
type GethMessage = (message: Message, figure: (label: string) => string) => string

const GETH_MESSAGES: Record<MempoolReason, GethMessage> = {
  alreadyKnown: () => ALREADY_KNOWN,
  underpriced: ({ gasPremium }, figure) =>
    `replacement transaction underpriced: tip ${gasPremium}${figure('minimum needed')}`,
  nonceTooLow: ({ nonce }, figure) => `nonce too low: tx nonce ${nonce}${figure('next nonce')}`,
  nonceGap: ({ nonce }, figure) => `nonce too high: tx nonce ${nonce}${figure('next nonce')}`,
  gasTooLow: ({ gasLimit }, figure) => `intrinsic gas too low: gas ${gasLimit}${figure('minimum needed')}. ${GAS_HINT}`,
  feeCapTooLow: ({ gasFeeCap }) => `max fee per gas less than block base fee: maxFeePerGas ${gasFeeCap}`,
  noFundsWithPending: () => `${NO_FUNDS}, with the account's pending transactions`,
  noFunds: () => NO_FUNDS,
  gasTooHigh: ({ gasLimit }) => aboveBlockLimit(gasLimit),
  tooBig: () => OVERSIZED,
  tooManyPending: () => 'account limit exceeded: too many of its transactions are pending',
  notAnAccount: () => 'sender not an eoa',
  badSignature: () => 'invalid sender: the Filecoin node does not accept the signature',
}

/** Geth's words for what a node's pool said of a message, with the node's figures. Undefined if it is no refusal. */
export function reword(nodeText: string, message: Message): string | undefined {
  const rejection = mempoolRejection(nodeText)
  if (!rejection) return undefined
  const { reason, figure } = rejection
  return GETH_MESSAGES[reason](message, (label) => (figure ? `, ${label} ${figure}` : ''))
}
