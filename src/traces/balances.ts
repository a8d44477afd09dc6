// Every movement of FIL in a tipset that took effect.

import type { TraceChain } from '../chain/index.ts'
import { maskId } from '../codec/address.ts'
import { type Hex, quantity } from '../codec/bytes.ts'
import { type ExecutionTrace, type InvocationResult, isActor } from '../codec/execution-trace.ts'
import { ACTOR_ID } from '../codec/fvm.ts'
import { feesPaid } from '../codec/receipt.ts'
import { isNullRound, type Round } from '../codec/tipset.ts'
import { absentOn, NodeError, orNextRoute } from '../filecoin/index.ts'
import type { Requester } from '../limits/index.ts'
import { jsonFormat } from '../store/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import { keptFrames, nativeMethodOf, withReceipt } from './call-frame.ts'
import { isReward } from './rewards.ts'
import type { TracedTransaction, Trees } from './trees.ts'

export const TRANSACTION_CAUSES = ['transfer', 'selfDestruct', 'baseFeeBurn', 'overestimationBurn', 'tip'] as const
/** Only the trace of a whole tipset shows these. */
export const TRACED_CAUSES = ['rewardBurn', 'penalty', 'cron'] as const
/** No trace shows what a network upgrade moves, nor an old payment channel's remainder. */
export const MISSING_CAUSES = [...TRACED_CAUSES, 'migration', 'paymentChannel'] as const
type Cause = (typeof TRANSACTION_CAUSES)[number] | 'reward' | (typeof TRACED_CAUSES)[number]

export interface Movement {
  cause: Cause
  from: Hex
  to: Hex
  value: Hex
  transactionHash: Hex | null
}

export interface Movements {
  /** The transactions' in their order, and then those of rewards and cron. */
  movements: Movement[]
  /** What may have moved FIL too, and cannot be seen. */
  missing: (typeof MISSING_CAUSES)[number][]
}

const REWARD_ACTOR = maskId(ACTOR_ID.reward)
const BURNT_FUNDS_ACTOR = maskId(ACTOR_ID.burntFunds)
/** Before it, some messages were exempt from the base fee. */
const FIRST_VERSION_OF_FEES = 13

/** Before it, a payment channel that was collected left its remainder to its owner by being deleted, without a send. */
const FIRST_VERSION_OF_REFUNDS = 21
/** Other kinds of actor have methods of this number too, and a channel that is gone no longer shows its kind. */
const COLLECT = 4n

const mayCollect = ({ frame, execution }: TracedTransaction) =>
  keptFrames(withReceipt(frame, execution)).some((each) => nativeMethodOf(each) === COLLECT)

const isMoved = ({ from, to, value }: Movement) => from !== to && BigInt(value) > 0n

function movementsOf({ execution, frame }: TracedTransaction, baseFee: bigint): Movement[] {
  const { hash: transactionHash, from: sender } = execution.transaction
  const transfers = keptFrames(withReceipt(frame, execution)).flatMap(({ type, from, to, value }): Movement[] => {
    const cause = type === 'SELFDESTRUCT' ? 'selfDestruct' : 'transfer'
    // A delegate call only repeats its caller's value.
    return to && type !== 'DELEGATECALL' ? [{ cause, from, to, value, transactionHash }] : []
  })
  const fees = feesPaid(execution, baseFee)
  const fee = (cause: Cause & keyof typeof fees, to: Hex): Movement => ({
    cause,
    from: sender,
    to,
    value: quantity(fees[cause]),
    transactionHash,
  })
  return [
    ...transfers,
    fee('baseFeeBurn', BURNT_FUNDS_ACTOR),
    fee('overestimationBurn', BURNT_FUNDS_ACTOR),
    fee('tip', REWARD_ACTOR),
  ]
}

const paymentsIn = (send: ExecutionTrace): ExecutionTrace[] =>
  send.exitCode ? [] : [...(send.value ? [send] : []), ...send.subcalls.flatMap(paymentsIn)]

function movementCauseOf({ message }: InvocationResult, { from, to }: ExecutionTrace): Cause {
  if (!isReward(message.from, message.to)) return 'cron'
  if (!isActor(from, ACTOR_ID.reward)) return 'penalty'
  return isActor(to, ACTOR_ID.burntFunds) ? 'rewardBurn' : 'reward'
}

export type ReadMovements = (round: Round, requester: Requester) => Promise<Movements>

export function createMovements({ node, cache, actors }: TraceChain, trees: Trees): ReadMovements {
  const implicit = cache.namespace<Movement[]>('implicit', { share: { format: jsonFormat(), costly: true } })

  async function addressOf(party: string, round: Round) {
    const address = await actors.ethereumAddress(party, round)
    if (!address) throw new NodeError('missing', 'StateLookupID', { cause: `no actor for ${party}` })
    return address
  }

  async function readImplicit(round: Round, requester: Requester): Promise<Movement[]> {
    const payments = (await trees.implicit(round, requester)).flatMap((entry) =>
      (entry.frame ? paymentsIn(entry.frame) : []).map((send) => ({ send, cause: movementCauseOf(entry, send) })),
    )
    return Promise.all(
      payments.map(async ({ send, cause }) => {
        const [from, to] = await Promise.all([addressOf(send.from, round), addressOf(send.to, round)])
        return { cause, from, to, value: quantity(send.value), transactionHash: null }
      }),
    )
  }

  const deriveImplicit = async (round: Round) =>
    (await trees.rewards(round)).map(
      ({ author, value }): Movement => ({
        cause: 'reward',
        from: REWARD_ACTOR,
        to: author,
        value,
        transactionHash: null,
      }),
    )

  return async (round, requester) => {
    const { tipset } = round
    if (!round.height || isNullRound(round)) return { movements: [], missing: [] }
    const [before, version] = await Promise.all(
      [tipset.parentKey, tipset.key].map((key) => node.call('StateNetworkVersion', key).catch(absentOn('unsupported'))),
    )
    if (version !== undefined && version < FIRST_VERSION_OF_FEES)
      throw new RpcError(CODE.unavailable, `changes of balance are known from network version ${FIRST_VERSION_OF_FEES}`)
    // This comes first, since the same trace then serves the transactions.
    const traced = await implicit.get(tipset.hash, (all) => readImplicit(round, all), requester).catch(orNextRoute)
    const [transactions, rest] = await Promise.all([
      trees.ofBlock(round, { detail: 'calls', requester }),
      traced ?? deriveImplicit(round),
    ])
    const own = transactions.flatMap((each) => movementsOf(each, BigInt(tipset.baseFee)))
    const missing: Movements['missing'] = traced ? [] : [...TRACED_CAUSES]
    if (before !== version) missing.push('migration')
    if ((version ?? 0) < FIRST_VERSION_OF_REFUNDS && transactions.some(mayCollect)) missing.push('paymentChannel')
    return { movements: [...own, ...rest].filter(isMoved), missing }
  }
}
