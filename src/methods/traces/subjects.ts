import type { BlockRef } from '../../chain/resolver.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Overrides } from '../../evm/overrides.ts'
import { callTraceables, minedTraceables, type Traceable } from '../../traces/traceable.ts'
import { blockOf, type CallRequest, checkChainId } from '../call-params.ts'
import type { Context } from '../method.ts'

/** Undefined for a transaction that is pending or unknown. */
export async function traceableOfHash(hash: Hex, context: Context): Promise<Traceable | undefined> {
  const mined = await context.chain.transactions.findMined(hash)
  return mined && minedTraceables(context, mined.round, [mined])[0]
}

export async function traceablesOfCalls(
  calls: CallRequest[],
  block: BlockRef,
  context: Context,
  overrides?: Overrides,
) {
  const { chain, dialect } = context
  const [network, round] = await Promise.all([chain.network(), chain.rounds.get(block)])
  for (const call of calls) checkChainId(call, network)
  return callTraceables(context, blockOf(round, dialect), calls, overrides)
}

/** Each subject runs on the state that the one before it left. */
export async function inOrder<T>(
  traceables: Traceable[],
  trace: (traceable: Traceable, at: number) => Promise<T>,
): Promise<T[]> {
  const results: T[] = []
  for (const [at, traceable] of traceables.entries()) results.push(await trace(traceable, at))
  return results
}
