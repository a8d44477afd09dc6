import { CODE, RpcError } from '../support/errors.ts'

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

  constructor(fault: NodeFault, method: string, { native, cause }: { native?: NativeError; cause?: unknown } = {}) {
    super(CODE.unavailable, `${EXPLANATIONS[fault]} (${method})`, { cause })
    this.fault = fault
    this.native = native
  }
}

const WORDINGS: [NodeFault, RegExp][] = [
  ['unsupported', /module disabled|method not supported/i],
  ['forbidden', /missing permission/i],
  ['missing', /ipld: could not find|lookbacks of more than/i],
  ['no-actor', /actor not found/i],
]

export function toNodeError(method: string, native: NativeError): NodeError {
  const byWording = WORDINGS.find(([, wording]) => wording.test(native.message))?.[0]
  return new NodeError(native.code === CODE.methodNotFound ? 'unsupported' : (byWording ?? 'refused'), method, {
    native,
  })
}

export const isFault = (error: unknown, ...faults: NodeFault[]): error is NodeError =>
  error instanceof NodeError && faults.includes(error.fault)

/** For `.catch`: turns the named faults into undefined and throws any other. */
export const absentOn =
  (...faults: NodeFault[]) =>
  (error: unknown): undefined => {
    if (!isFault(error, ...faults)) throw error
  }
