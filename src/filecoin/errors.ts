import { EMPTY, fromHex, type Hex } from '../codec/bytes.ts'
import { EXIT } from '../codec/fvm.ts'
import { CODE, LimitError, RpcError } from '../support/index.ts'
import { ERROR_TEXTS, type ErrorTexts, FAULTS, MEMPOOL_REASONS } from './error-texts.ts'

/** `refused` is any answer of the node's that no table knows, for the caller to interpret. */
export type NodeFault = (typeof FAULTS)[number] | 'refused'

export interface NativeError {
  code: number
  message: string
  data?: unknown
}

interface NodeErrorDetails {
  native?: NativeError | undefined
  said?: string | undefined
  cause?: unknown
  /** More of our own words, for the client. */
  detail?: string | undefined
  afterLostAnswer?: boolean
}

const EXPLANATIONS: Record<NodeFault, string> = {
  unavailable: 'the Filecoin node is unavailable',
  unsupported: 'the Filecoin node does not offer this',
  forbidden: "the gateway's token for the Filecoin node lacks a permission",
  'too-large': 'the answer is larger than the Filecoin node will send',
  'no-actor': 'the Filecoin node has no such actor',
  missing: 'the Filecoin node does not hold this data; it may be pruned or too old',
  refused: 'the Filecoin node could not answer',
}

/** The code with which the node behind --demo answers what its recording lacks. */
export const NOT_RECORDED = -32099
export const DEMO_ADVICE =
  'The demo cannot send a transaction or measure its gas. For a test network that can: fevm-gateway --network calibration'

/** A failed native call. Clients get our words, since they misread the node's; logic reads those in `native`. */
export class NodeError extends RpcError {
  override name = 'NodeError'
  readonly fault: NodeFault
  /** The node's words without the endpoint's secrets, to be shown to an operator. */
  readonly said: string | undefined
  /** Private, so that no log of the error holds it. */
  readonly #native: NativeError | undefined
  /** Whether an attempt at this call may have reached a node without its answer coming back. */
  readonly afterLostAnswer: boolean

  constructor(
    fault: NodeFault,
    method: string,
    { native, said, cause, detail, afterLostAnswer }: NodeErrorDetails = {},
  ) {
    const message =
      native?.code === NOT_RECORDED && native.message.startsWith('not in the recording')
        ? `this is a recording, and it has no answer to this (${method}). ${DEMO_ADVICE}`
        : `${EXPLANATIONS[fault]} (${method})${detail ? `: ${detail}` : ''}`
    super(CODE.unavailable, message, { cause })
    this.fault = fault
    this.said = said
    this.#native = native
    this.afterLostAnswer = afterLostAnswer ?? false
  }

  /** The node's error as it came. It may quote a secret. */
  get native(): NativeError | undefined {
    return this.#native
  }

  /** The method is absent, or not allowed. */
  get isBarred(): boolean {
    return this.fault === 'unsupported' || this.fault === 'forbidden'
  }
}

/** A client's work does not fit in its share of an upstream's quota. Others who wait for that work take it over. */
export class QuotaError extends LimitError {
  override name = 'QuotaError'

  constructor(waitMs: number) {
    const seconds = Math.ceil(waitMs / 1000)
    super(`rate limit: the Filecoin node's quota has no room for this request; retry in ${seconds} s`)
  }
}

/** The first match of any implementation's words for one thing. */
function findText(text: string, wordsIn: (table: ErrorTexts) => RegExp | RegExp[] | undefined) {
  const pattern = ERROR_TEXTS.flatMap((table) => wordsIn(table) ?? []).find((words) => words.test(text))
  return pattern?.exec(text) ?? undefined
}

/** Whether an error's text is any implementation's words for that. */
export const says = (text: string, what: 'throttling' | 'quoting' | 'lookback' | 'noBatches' | 'replaced'): boolean =>
  findText(text, (table) => table[what]) !== undefined

export const isThrottling = ({ code, message }: NativeError): boolean => code === 429 || says(message, 'throttling')

/** Such an error quotes a contract or a client's parameter, which may say anything. */
export const quotesCaller = ({ code, message }: NativeError): boolean =>
  code === CODE.reverted || says(message, 'quoting')

function faultOf(native: NativeError): NodeFault {
  const { code, message } = native
  if (quotesCaller(native)) return 'refused'
  const known =
    ERROR_TEXTS.map(({ codes }) => codes?.[code]).find(Boolean) ??
    FAULTS.find((fault) => findText(message, ({ faults }) => faults[fault]))
  return known ?? (isThrottling(native) ? 'unavailable' : 'refused')
}

export const toNodeError = (method: string, native: NativeError, redact?: (text: string) => string): NodeError =>
  new NodeError(faultOf(native), method, { native, said: redact?.(native.message) })

/** Whether it is the node that lacks the method, and not a proxy that bars its name. */
export const isNodesOwnRefusal = ({ native }: NodeError): boolean =>
  findText(native?.message ?? '', ({ faults }) => faults.unsupported) !== undefined

export const isFault = (error: unknown, ...faults: NodeFault[]): error is NodeError =>
  error instanceof NodeError && faults.includes(error.fault)

/** For `.catch`: turns the named faults into undefined and throws any other. */
export const absentOn =
  (...faults: NodeFault[]) =>
  (error: unknown): undefined => {
    if (!isFault(error, ...faults)) throw error
  }

/**
 * For `.catch` on a call that changes nothing and has another route: undefined if this route is closed, or has failed
 * for a reason that no table knows. An outage or missing data would stop the next route too, and is thrown.
 */
export const orNextRoute = absentOn('unsupported', 'forbidden', 'too-large', 'refused')

/** Whether the node holds the data, but lotus-gateway refuses to look that far back. */
export const isBeyondLookback = ({ native }: NodeError): boolean => says(native?.message ?? '', 'lookback')

export type MempoolReason = (typeof MEMPOOL_REASONS)[number]

/** Undefined if the error is no refusal by the pool. `figure` is the value that the node says it needs. */
export function mempoolRejection(text: string): { reason: MempoolReason; figure: string | undefined } | undefined {
  for (const reason of MEMPOOL_REASONS) {
    const match = findText(text, ({ mempool }) => mempool?.[reason])
    if (match) return { reason, figure: match[1] }
  }
  return undefined
}

const REVERT_DATA = /^0x(?:[0-9a-f]{2})*$/

interface ExecutionFailure {
  exitCode: number
  revertData?: Uint8Array
  /** It reverted without data, after a call within it ran out of gas. */
  innerOutOfGas?: boolean
  /** The FVM's account of it. */
  backtrace?: string
}

/** How a message ended, by the error of a call or a gas estimate. Undefined if the error is about something else. */
export function estimateFailure(error: NodeError): ExecutionFailure | undefined {
  const failure = exitIn(error)
  const backtrace = /message failed with backtrace:\n.*\n/s.exec(error.said ?? '')?.[0]
  return failure && backtrace ? { ...failure, backtrace } : failure
}

function exitIn({ native }: NodeError): ExecutionFailure | undefined {
  const { message = '', data } = native ?? {}
  const exitCode = Number(findText(message, ({ estimate }) => estimate?.exitCode)?.[1])
  const hasData = exitCode === EXIT.reverted && typeof data === 'string' && REVERT_DATA.test(data)
  if (hasData && data === '0x' && findText(message, ({ estimate }) => estimate?.innerOutOfGas))
    return { exitCode, revertData: EMPTY, innerOutOfGas: true }
  if (exitCode) return hasData ? { exitCode, revertData: fromHex(data as Hex) } : { exitCode }
  if (findText(message, ({ estimate }) => estimate?.outOfGas)) return { exitCode: EXIT.outOfGas }
  return findText(message, ({ estimate }) => estimate?.noSender) && { exitCode: EXIT.senderInvalid }
}
