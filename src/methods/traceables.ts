// What trace_* and debug_* share: finding the transactions or calls to trace, and tracing them in order.

import type { BlockRef } from '../chain/resolver.ts'
import type { Hex } from '../codec/bytes.ts'
import { isNullRound, project, type Round, roundOf } from '../codec/tipset.ts'
import type { Overrides } from '../evm/overrides.ts'
import { CODE, jsonSize, RpcError } from '../support/index.ts'
import { callTraceables, minedTraceables, type Traceable } from '../traces/traceable.ts'
import { blockOf, type CallRequest, checkChainId } from './call-params.ts'
import type { Context } from './method.ts'

/** Undefined for a transaction that is pending or unknown. */
export async function traceableOfHash(hash: Hex, context: Context): Promise<Traceable | undefined> {
  const mined = await context.index.findMined(hash)
  return mined && minedTraceables(context, mined.round, [mined])[0]
}

/** The state that a block's transaction starts from. As in Geth, an empty block has one at index 0. */
async function beforeTransaction({ chain }: Context, round: Round, index: number): Promise<Round> {
  const count = isNullRound(round) ? 0 : (await chain.mempool.inTipset(round.tipset)).length
  if (index >= Math.max(1, count))
    throw new RpcError(CODE.invalidInput, `transaction index ${index} out of range for block ${round.height}`)
  if (isNullRound(round) || !round.height) return round
  const { tipset } = round
  const { tipset: parent } = await chain.rounds.executed(tipset.parentHash, tipset.key)
  return project(roundOf(parent, tipset), index)
}

export async function traceablesOfCalls(
  calls: CallRequest[],
  block: BlockRef,
  context: Context,
  overrides?: Overrides,
  txIndex?: number,
) {
  const { chain, dialect } = context
  const [network, round] = await Promise.all([chain.network(), chain.rounds.get(block)])
  for (const call of calls) checkChainId(call, network)
  const at = txIndex === undefined ? blockOf(round, dialect) : await beforeTransaction(context, round, txIndex)
  return callTraceables(context, at, calls, overrides)
}

/** Each runs on the state that the one before it left. */
export async function inOrder<T>(
  traceables: Traceable[],
  { task }: Context,
  trace: (traceable: Traceable, at: number) => Promise<T>,
): Promise<T[]> {
  const results: T[] = []
  for (const [at, traceable] of traceables.entries()) {
    const result = await trace(traceable, at)
    results.push(result)
    await task.checkpoint(jsonSize(result))
  }
  return results
}

/** As in Geth, a transaction that cannot be traced says why, and spoils no other of its block. */
export const isUntraceable = (error: unknown): error is RpcError =>
  error instanceof RpcError && error.code === CODE.invalidInput
