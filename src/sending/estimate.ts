import type { SendingChain } from '../chain/index.ts'
import type { BlockRef } from '../chain/resolver.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { EXIT } from '../codec/fvm.ts'
import { max, min } from '../codec/gas.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import { canSend, sourceOf } from '../evm/account.ts'
import { FallbackToNode } from '../evm/fallback.ts'
import type { Evm } from '../evm/index.ts'
import { type Outcome, toCallError } from '../evm/outcome.ts'
import type { Call, Executed } from '../evm/session.ts'
import { absentOn } from '../filecoin/errors.ts'
import { invalidTransaction } from './errors.ts'
import { createMeasurer, runAtHead, toPassOn } from './measure.ts'

/** A call that has run in the gateway. That it could shows that more or less gas would not change its course. */
export interface DryRun extends Executed {
  /** How many calls lie within one another below the first. */
  depth: number
}

/** Undefined for a call that only the node can run. */
async function tryDryRun(evm: Evm, call: Call, round: Round): Promise<DryRun | undefined> {
  let open = 0
  let depth = 0
  const hooks = {
    enter() {
      depth = Math.max(depth, open++)
    },
    exit() {
      open--
    },
  }
  try {
    const executed = await (await evm.session(round)).run(call, hooks)
    return { ...executed, depth }
  } catch (error) {
    if (error instanceof FallbackToNode) return undefined
    throw error
  }
}

export interface EstimateRequest extends Call {
  nonce: bigint | undefined
}

export type Estimate = (request: EstimateRequest, block: BlockRef) => Promise<bigint>

/** Up to this depth what the calls keep back is at most 14%, and is bounded without a trace. */
const SHALLOW = 8
/** Storing the bytes that a measured message lacks: its fees, and the longer signature of a legacy transaction. */
const ENVELOPE_GAS = 32n * 1300n

const NO_ROUTE =
  'this estimate needs the Filecoin node, which cannot run it from this sender at this block; ask at the latest one, from an account that has had funds'

const toEstimateError = (failure: Outcome) =>
  failure.exitCode === EXIT.outOfGas
    ? invalidTransaction(`out of gas: gas required exceeds allowance (${BLOCK_GAS_LIMIT})`)
    : toCallError(failure)

/** Gas limits in Filecoin gas, which only the node can measure. */
export function createEstimator(chain: SendingChain, evm: Evm): Estimate {
  const measure = createMeasurer(chain, evm)
  const withMargin = (gas: bigint) => BigInt(Math.ceil(Number(gas) * chain.settings.gasMargin))
  const limitFor = (gas: bigint, need = gas) => min(BLOCK_GAS_LIMIT, max(withMargin(gas), need + ENVELOPE_GAS))

  /** The node has told what the call uses at its head. What it needs may be more. */
  async function limitAfterUsing(used: bigint, call: Call, round: Round, dryRun: DryRun | undefined) {
    const bounded = limitFor(used, toPassOn(used, dryRun?.depth ?? 0))
    // A call that works only after what is pending cannot be traced, so the bound has to do for it too.
    if (dryRun && (dryRun.depth <= SHALLOW || dryRun.exitCode)) return bounded
    // A loop that runs while gas is left has used most of a block's, and without a bound it would never end.
    const ends = !!dryRun || used < BLOCK_GAS_LIMIT / 2n
    const traced = await measure(call, round, { isFromAccount: true, ends, ignoresGas: !!dryRun })
    if (!traced || 'exitCode' in traced) return bounded
    return limitFor(traced.need + max(0n, used - traced.used))
  }

  /** A limit, a failure, or no `answer` where the node cannot run this sender. */
  async function askNode(request: EstimateRequest, round: Round, isNext: boolean) {
    const isFromAccount = canSend((await sourceOf(chain, round).account(request.from)).kind)
    const used = isNext && isFromAccount ? await runAtHead(chain, request, request.nonce) : undefined
    if (typeof used === 'object') return { answer: used }
    const dryRun = await tryDryRun(evm, request, round)
    if (used !== undefined) return { answer: await limitAfterUsing(used, request, round, dryRun), dryRun }
    if (dryRun?.exitCode) return { answer: dryRun }
    const measured = await measure(request, round, { isFromAccount, ends: !!dryRun, ignoresGas: !!dryRun })
    return { answer: measured && 'need' in measured ? limitFor(measured.need) : measured, dryRun }
  }

  /**
   * The zero address has an actor everywhere, so it stands in for a sender that the node cannot run. Where it
   * would do less than the true sender, what is left is the most that the FVM could charge for the gateway's run.
   */
  async function withStandIn(request: EstimateRequest, round: Round, isNext: boolean, own: DryRun | undefined) {
    const standIn = await askNode({ ...request, from: ZERO_ADDRESS }, round, isNext).catch(absentOn('refused'))
    const doesAsMuch = !own || (standIn?.dryRun?.gasUsed ?? 0n) >= own.gasUsed
    if (typeof standIn?.answer === 'bigint' && doesAsMuch) return standIn.answer
    if (!own) throw invalidTransaction(NO_ROUTE)
    return limitFor(toPassOn(BigInt(Math.ceil(own.gasUpperBound)), own.depth))
  }

  return async (request, block) => {
    const round = await chain.rounds.get(block)
    const isNext = block === 'latest' || block === 'pending'
    const { answer, dryRun } = await askNode(request, round, isNext)
    if (typeof answer === 'object') throw toEstimateError(answer)
    return answer ?? withStandIn(request, round, isNext, dryRun)
  }
}
