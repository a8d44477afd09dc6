// What a route is asked, what it gives, and how one is chosen.

import type { InvocationResult } from '../codec/execution-trace.ts'
import type { Round } from '../codec/tipset.ts'
import { FallbackToNode } from '../evm/fallback.ts'
import type { Outcome } from '../evm/outcome.ts'
import type { Overrides } from '../evm/overrides.ts'
import type { Call } from '../evm/session.ts'
import type { EmittedLog } from '../evm/state.ts'
import { isFault, NodeError } from '../filecoin/index.ts'
import { Unsupported } from '../fvm/index.ts'
import type { Task } from '../limits/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import type { Pending } from './pending.ts'

/** A call with the fields of a transaction that its sender may have given. */
export type Transaction = Call &
  Partial<Record<'gas' | 'gasPrice' | 'maxFeePerGas' | 'maxPriorityFeePerGas' | 'nonce', bigint | undefined>>

export const feeCapOf = (call: Transaction): bigint | undefined => call.maxFeePerGas ?? call.gasPrice
export const tipOf = (call: Transaction): bigint | undefined => call.maxPriorityFeePerGas ?? call.gasPrice

/** Where calls run, and for whom. */
export interface Request {
  /** They run on the state after it. */
  round: Round
  overrides: Overrides
  task: Task
  /** Why the interpreter gave up, once it has. */
  fallback?: FallbackToNode | undefined
}

export interface CallRequest extends Request {
  call: Transaction
}

export interface EstimateRequest extends CallRequest {
  /** For the next block: what is executed before the call. */
  pending: Pending | undefined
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
export interface Route {
  call?(request: CallRequest): Promise<Outcome | undefined>
  estimate?(request: EstimateRequest): Promise<Estimate | undefined>
  trace?(request: CallRequest): Promise<TracedCall | undefined>
}

/** Why the node cannot run a call. The message completes "…, but …". */
export class Obstacle extends Error {
  override name = 'Obstacle'
}

/** What stood in the way on the routes that have been tried. */
export interface Reasons {
  fallback?: FallbackToNode | undefined
  unsupported?: Unsupported | undefined
  obstacle?: Obstacle | undefined
  /** A read or a route that should have worked. */
  failure?: NodeError | undefined
}

/** Throws an error that would stop every other route too. */
export function noteReason(reasons: Reasons, error: unknown): void {
  if (error instanceof FallbackToNode) reasons.fallback = error
  else if (error instanceof Unsupported) reasons.unsupported = error
  else if (error instanceof Obstacle) reasons.obstacle = error
  // A node that is down or overworked is not given the same work in another form.
  else if (!(error instanceof NodeError) || error.fault === 'unavailable') throw error
  else if (!isFault(error, 'unsupported', 'forbidden')) reasons.failure ??= error
}

/** Why a call gets no answer. No word of it may read as a revert or as lack of gas. */
export function refusal({ fallback, unsupported, obstacle, failure }: Reasons): RpcError {
  if (failure) return failure
  const since = fallback ? `, since it ${fallback.message}` : ''
  const fvm = unsupported ? `, and the gateway's FVM cannot run it: it ${unsupported.message}` : ''
  return new RpcError(
    CODE.invalidInput,
    `this call needs the Filecoin node${since}, but ${obstacle?.message ?? 'the node offers no way to run it'}${fvm}`,
  )
}

/** The answer of the first route that has one. */
export async function firstAnswer<R, T>(
  routes: readonly R[],
  request: Request,
  ask: (route: R) => Promise<T | undefined> | undefined,
  reasons: Reasons = {},
): Promise<T> {
  for (const route of routes) {
    try {
      const answer = await ask(route)
      if (answer !== undefined) return answer
    } catch (error) {
      noteReason(reasons, error)
      request.fallback = reasons.fallback
    }
  }
  throw refusal(reasons)
}
