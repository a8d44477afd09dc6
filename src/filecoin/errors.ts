import { fromHex, type Hex } from '../codec/bytes.ts'
import { EXIT } from '../codec/fvm.ts'
import { CODE, RpcError } from '../support/index.ts'

export type NodeFault =
  /** No usable answer came; a retry may help. */
  | 'unavailable'
  /** The node lacks the method, or has it switched off. */
  | 'unsupported'
  | 'forbidden'
  | 'no-actor'
  /** The node does not hold that block, state or tipset: unknown, pruned, or too old to be served. */
  | 'missing'
  /** Any other answer of the node's, for the caller to interpret. */
  | 'refused'

export interface NativeError {
  code: number
  message: string
  data?: unknown
}

interface NodeErrorDetails {
  native?: NativeError | undefined
  cause?: unknown
  /** More of our own words, for the client. */
  detail?: string | undefined
  afterLostAnswer?: boolean
}

const EXPLANATIONS: Record<NodeFault, string> = {
  unavailable: 'the Filecoin node is unavailable',
  unsupported: 'the Filecoin node does not offer this',
  forbidden: "the gateway's token for the Filecoin node lacks a permission",
  'no-actor': 'the Filecoin node has no such actor',
  missing: 'the Filecoin node does not hold this data; it may be pruned or too old',
  refused: 'the Filecoin node could not answer',
}

/** A failed native call. Clients get our words, since they misread the node's; those stay in `native`. */
export class NodeError extends RpcError {
  override name = 'NodeError'
  readonly fault: NodeFault
  readonly native: NativeError | undefined
  /** Whether an attempt at this call may have reached a node without its answer coming back. */
  readonly afterLostAnswer: boolean

  constructor(fault: NodeFault, method: string, { native, cause, detail, afterLostAnswer }: NodeErrorDetails = {}) {
    super(CODE.unavailable, `${EXPLANATIONS[fault]} (${method})${detail ? `: ${detail}` : ''}`, { cause })
    this.fault = fault
    this.native = native
    this.afterLostAnswer = afterLostAnswer ?? false
  }
}

/** JSON-RPC's own code, and the HTTP statuses by which Forest's filter and providers bar a method. */
const UNSUPPORTED_CODES = new Set([CODE.methodNotFound, 403, 405, 501])

export const isThrottling = ({ code, message }: NativeError): boolean =>
  code === 429 || /^(server busy|server is busy|connection limited)|rate.?limit|too many requests/i.test(message)

/** The first match decides. Each line has Lotus's words, then Forest's. */
const FAULT_PATTERNS: [NodeFault, RegExp][] = [
  ['unsupported', /^module disabled|^method not supported|^unsupported method|^method '\S+' not found/i],
  ['forbidden', /^missing permission/i],
  // State: a block that is not there. Age: lotus-gateway's limit.
  ['missing', /ipld: could not find|blockstore: block not found|lookbacks of more than/i],
  ['missing', /did not match any in database|no state tree exists|can't find (object|block header)/i],
  ['missing', /entry not found in \w+ store|required tipset missing|(key for header|tipset at epoch \d+) not found/i],
  ['missing', /^invalid tipset: baf/i],
  // lotus-gateway without its node, a node that is stopping, and a proxy's excuses.
  ['unavailable', /RPC client error|websocket (connection closed|routine exiting)|badger blockstore closed/i],
  ['unavailable', /context (canceled|deadline exceeded)|^(request )?timed? ?out/i],
  ['unavailable', /^(bad gateway|service unavailable|internal (server )?error)/i],
  ['no-actor', /actor not found|failed to lookup the id address/i],
]

function faultOf(native: NativeError): NodeFault {
  // Such an error quotes a contract, which may say anything.
  if (native.code === CODE.reverted || /message execution failed/i.test(native.message)) return 'refused'
  if (UNSUPPORTED_CODES.has(native.code)) return 'unsupported'
  const matched = FAULT_PATTERNS.find(([, pattern]) => pattern.test(native.message))?.[0]
  return matched ?? (isThrottling(native) ? 'unavailable' : 'refused')
}

export const toNodeError = (method: string, native: NativeError): NodeError =>
  new NodeError(faultOf(native), method, { native })

export const isFault = (error: unknown, ...faults: NodeFault[]): error is NodeError =>
  error instanceof NodeError && faults.includes(error.fault)

/** For `.catch`: turns the named faults into undefined and throws any other. */
export const absentOn =
  (...faults: NodeFault[]) =>
  (error: unknown): undefined => {
    if (!isFault(error, ...faults)) throw error
  }

/** Whether the node holds the data, but lotus-gateway refuses to look that far back. */
export const isBeyondLookback = ({ native }: NodeError): boolean => /lookback/.test(native?.message ?? '')

/** Why a pool refuses a message, in Lotus's and Forest's words. The first match decides. */
const MEMPOOL_PATTERNS = {
  alreadyKnown: /message with nonce already exists|sequence already in mempool/i,
  underpriced: /increase GasPremium to (\d+)|too low GasPremium|lower than min gas price/i,
  nonceTooLow: /minimum expected nonce is (\d+)|(?:nonce|sequence) too low/i,
  nonceGap: /nextNonce: (\d+)|unfulfilled nonce gap/i,
  gasTooLow:
    /(?:less than the cost of storing a message on chain \d+ <|less than cost) (\d+)|GasLimit.* must be positive/i,
  feeCapTooLow: /base fee lower bound|gas fee cap (?:is )?too low/i,
  noFundsWithPending: /not enough funds including pending/i,
  noFunds: /not enough funds|actor not found/i,
  gasTooHigh: /greater than (?:a block's|block) gas limit/i,
  tooBig: /message (?:is )?too big/i,
  tooManyPending: /too many pending messages/i,
  notAnAccount: /not a valid top-level sender/i,
  badSignature: /signature verification failed/i,
}

export type MempoolReason = keyof typeof MEMPOOL_PATTERNS

/** Undefined if the error is no refusal by the pool. `figure` is the value that the node says it needs. */
export function mempoolRejection(text: string): { reason: MempoolReason; figure: string | undefined } | undefined {
  for (const [reason, pattern] of Object.entries(MEMPOOL_PATTERNS)) {
    const match = pattern.exec(text)
    if (match) return { reason: reason as MempoolReason, figure: match[1] }
  }
  return undefined
}

const EXIT_CODE = /message execution failed\W+exit(?: code)?\W+(?:[a-z]+\()?(\d+)/i
const OUT_OF_GAS = /call ran out of gas/
const NO_SENDER = /not found on chain|sender validation failed|actor not found/
const REVERT_DATA = /^0x(?:[0-9a-f]{2})*$/

/** How a message ended, by the error of a gas estimate. Undefined if the error is about something else. */
export function estimateFailure({ native }: NodeError): { exitCode: number; revertData?: Uint8Array } | undefined {
  const { message = '', data } = native ?? {}
  const exitCode = Number(EXIT_CODE.exec(message)?.[1])
  const hasData = exitCode === EXIT.reverted && typeof data === 'string' && REVERT_DATA.test(data)
  if (exitCode) return hasData ? { exitCode, revertData: fromHex(data as Hex) } : { exitCode }
  if (OUT_OF_GAS.test(message)) return { exitCode: EXIT.outOfGas }
  return NO_SENDER.test(message) ? { exitCode: EXIT.senderInvalid } : undefined
}
