import { BLOCK_GAS_LIMIT, type Message } from '../codec/message.ts'
import { CODE, RpcError } from '../support/errors.ts'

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

/** `figure` is the pattern's first number in the node's text, as a clause. */
type GethMessage = (message: Message, figure: (label: string) => string) => string

/** Lotus's and Forest's refusals, each with Geth's words for it. */
const POOL_ERRORS: [RegExp, GethMessage][] = [
  [/message with nonce already exists|sequence already in mempool/i, () => ALREADY_KNOWN],
  [
    /increase GasPremium to (\d+)|too low GasPremium|lower than min gas price/i,
    ({ gasPremium }, figure) => `replacement transaction underpriced: tip ${gasPremium}${figure('minimum needed')}`,
  ],
  [
    /minimum expected nonce is (\d+)|(?:nonce|sequence) too low/i,
    ({ nonce }, figure) => `nonce too low: tx nonce ${nonce}${figure('next nonce')}`,
  ],
  [
    /nextNonce: (\d+)|unfulfilled nonce gap/i,
    ({ nonce }, figure) => `nonce too high: tx nonce ${nonce}${figure('next nonce')}`,
  ],
  [
    /(?:less than the cost of storing a message on chain \d+ <|less than cost) (\d+)|GasLimit.* must be positive/i,
    ({ gasLimit }, figure) => `intrinsic gas too low: gas ${gasLimit}${figure('minimum needed')}. ${GAS_HINT}`,
  ],
  [
    /base fee lower bound|gas fee cap (?:is )?too low/i,
    ({ gasFeeCap }) => `max fee per gas less than block base fee: maxFeePerGas ${gasFeeCap}`,
  ],
  [/not enough funds including pending/i, () => `${NO_FUNDS}, with the account's pending transactions`],
  [/not enough funds|actor not found/i, () => NO_FUNDS],
  [/greater than (?:a block's|block) gas limit/i, ({ gasLimit }) => aboveBlockLimit(gasLimit)],
  [/message (?:is )?too big/i, () => OVERSIZED],
  [/too many pending messages/i, () => 'account limit exceeded: too many of its transactions are pending'],
  [/not a valid top-level sender/i, () => 'sender not an eoa'],
  [/signature verification failed/i, () => 'invalid sender: the Filecoin node does not accept the signature'],
]

/** Geth's words for what a node's pool said of a message, with the node's figures. Undefined if it is no refusal. */
export function reword(nodeText: string, message: Message): string | undefined {
  for (const [pattern, toGeth] of POOL_ERRORS) {
    const match = pattern.exec(nodeText)
    if (match) return toGeth(message, (label) => (match[1] ? `, ${label} ${match[1]}` : ''))
  }
  return undefined
}
