// What a route is asked, what it gives, and how one is chosen.

import type { InvocationResult } from '../codec/execution-trace.ts'
import type { Round } from '../codec/tipset.ts'
import type { Outcome } from '../evm/outcome.ts'
import { InterpreterFallback } from '../evm/outcome.ts'
import type { Overrides } from '../evm/overrides.ts'
import type { Call } from '../evm/session.ts'
import type { EmittedLog } from '../evm/state.ts'
import { isFault, NodeError } from '../filecoin/index.ts'
import { FvmUnsupported } from '../fvm/index.ts'
import type { Task } from '../limits/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import type { PendingMessages } from './messages.ts'

/** A call with the fields of a transaction that its sender may have given. */
export type TransactionArgs = Call &
  Partial<Record<'gas' | 'gasPrice' | 'maxFeePerGas' | 'maxPriorityFeePerGas' | 'nonce', bigint | undefined>>

export const feeCapOf = (call: TransactionArgs): bigint | undefined => call.maxFeePerGas ?? call.gasPrice
export const tipOf = (call: TransactionArgs): bigint | undefined => call.maxPriorityFeePerGas ?? call.gasPrice

/** Where calls run, and for whom. */
export interface RunContext {
  /** They run on the state after it. */
  round: Round
  overrides: Overrides
  task: Task
  /** Why the interpreter gave up, once it has. */
  fallback?: InterpreterFallback | undefined
}

export interface CallQuery extends RunContext {
  call: TransactionArgs
}

export interface EstimateQuery extends CallQuery {
  /** For the next block: what is executed before the call. */
  pending: PendingMessages | undefined
}

/** A limit has the margin in it. The node's Ethereum API does not tell what a failure used. */
export type Estimate = { kind: 'limit'; gas: bigint } | { kind: 'failed'; outcome: Outcome & { gasUsed?: bigint } }

/** A call that the FVM has traced, in the gateway or on the node. */
export interface TracedCall extends Outcome {
  gasUsed: bigint
  trace: Pick<InvocationResult, 'receipt' | 'frame'>
  /** The node shows none. */
  logs?: EmittedLog[]
}

/** One way to run calls, with what it can give. Each member gives undefined, or throws a reason, if it cannot. */
export interface CallRoute {
  call?(request: CallQuery): Promise<Outcome | undefined>
  estimate?(request: EstimateQuery): Promise<Estimate | undefined>
  trace?(request: CallQuery): Promise<TracedCall | undefined>
}

/** Why the node cannot run a call. The message completes "…, but …". */
export class NodeUnsupported extends Error {
  override name = 'NodeUnsupported'
}

/** Why each route that has been tried gave no answer. */
export interface Reasons {
  interpreter?: InterpreterFallback | undefined
  fvm?: FvmUnsupported | undefined
  node?: NodeUnsupported | undefined
  /** A read or a route that should have worked. */
  failure?: NodeError | undefined
}

/** Throws an error that would stop every other route too. */
export function noteReason(reasons: Reasons, error: unknown): undefined {
  if (error instanceof InterpreterFallback) reasons.interpreter = error
  else if (error instanceof FvmUnsupported) reasons.fvm = error
  else if (error instanceof NodeUnsupported) reasons.node = error
  // A node that is down or overworked is not given the same work in another form.
  else if (!(error instanceof NodeError) || error.fault === 'unavailable') throw error
  else if (!isFault(error, 'unsupported', 'forbidden')) reasons.failure ??= error
}

/** Why a call gets no answer. No word of it may read as a revert or as lack of gas. */
export function refusal({ interpreter, fvm, node, failure }: Reasons): RpcError {
  if (failure) return failure
  const since = interpreter ? `, since it ${interpreter.message}` : ''
  const notOnNode = node?.message ?? 'the node offers no way to run it'
  const notInFvm = fvm ? `, and the gateway's FVM cannot run it: it ${fvm.message}` : ''
  return new RpcError(CODE.invalidInput, `this call needs the Filecoin node${since}, but ${notOnNode}${notInFvm}`)
}

/** The answer of the first route that has one. */
export async function firstAnswer<R, T>(
  routes: readonly R[],
  request: RunContext,
  ask: (route: R) => Promise<T | undefined> | undefined,
  reasons: Reasons = {},
): Promise<T> {
  for (const route of routes) {
    try {
      const answer = await ask(route)
      if (answer !== undefined) return answer
    } catch (error) {
      noteReason(reasons, error)
      request.fallback = reasons.interpreter
    }
  }
  throw refusal(reasons)
}
