import type { SendingChain } from '../chain/index.ts'
import type { BlockRef } from '../chain/resolver.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { EXIT } from '../codec/fvm.ts'
import { max, min } from '../codec/gas.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import { canSend, sourceOf } from '../evm/account.ts'
import { FallbackToNode, fallbackError, Obstacle } from '../evm/fallback.ts'
import type { Evm } from '../evm/index.ts'
import { type Outcome, toCallError } from '../evm/outcome.ts'
import type { RoutedCall } from '../evm/routing.ts'
import type { Call, Executed } from '../evm/session.ts'
import { isFault } from '../filecoin/errors.ts'
import { invalidTransaction } from './errors.ts'
import {
  byNodesEstimate,
  byStandInContract,
  type Known,
  type Measured,
  measure,
  measured,
  runAtHead,
  toPassOn,
} from './measure.ts'
import { type EstimateRequest, hasPending, readPending } from './pending.ts'

/** A call that has run in the gateway. That it could shows that more or less gas would not change its course. */
interface DryRun extends Executed {
  /** How many calls lie within one another below the first. */
  depth: number
}

/** Runs a call after some others, or gives the reason why only the node can. */
async function tryDryRun(evm: Evm, call: Call, round: Round, earlier: Call[] = []): Promise<DryRun | FallbackToNode> {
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
    const session = await evm.session(round)
    for (const other of earlier) await session.run(other)
    return { ...(await session.run(call, hooks)), depth }
  } catch (error) {
    if (error instanceof FallbackToNode) return error
    throw error
  }
}

export type Estimate = (request: EstimateRequest, block: BlockRef) => Promise<bigint>

/** Up to this depth what the calls keep back is at most 14%, and is bounded without a trace. */
const SHALLOW = 8

const FOLLOWS_OTHERS = 'depends on transactions that are not executed yet'

const toEstimateError = (failure: Outcome) =>
  failure.exitCode === EXIT.outOfGas
    ? invalidTransaction(`out of gas: gas required exceeds allowance (${BLOCK_GAS_LIMIT})`, 'call ran out of gas')
    : toCallError(failure)

/** What the node has said of a call, and the gateway's run of it. */
interface Attempt {
  answer: Measured | Outcome | Obstacle
  dryRun?: DryRun | FallbackToNode
}

const afterUsing = (used: bigint, { depth }: DryRun): Measured => measured(used, toPassOn(used, depth))

/** Gas limits in Filecoin gas, which only the node can measure. */
export function createEstimator(chain: SendingChain, evm: Evm): Estimate {
  const withMargin = (gas: bigint) => BigInt(Math.ceil(Number(gas) * chain.settings.gasMargin))
  const limitFor = ({ gas, enough }: Measured) => min(BLOCK_GAS_LIMIT, max(withMargin(gas), enough))

  const onNode = (routed: RoutedCall, known: Known, by = measure) =>
    evm
      .byFirstRoute(routed, (route, request) => by(route, request, known))
      .catch((error: unknown) => {
        if (error instanceof Obstacle) return error
        // The gateway's own run still gives a bound.
        if (known.ignoresGas && isFault(error, 'refused')) return new Obstacle(error.message)
        throw error
      })

  async function attempt(call: EstimateRequest, latest: Round, isNext: boolean): Promise<Attempt> {
    const isAtHead = isNext && canSend((await sourceOf(chain, latest).account(call.from)).kind)
    const [used, follows] = isAtHead
      ? await Promise.all([runAtHead(chain, call, call.nonce), hasPending(chain, call, latest)])
      : []
    if (typeof used === 'object') return { answer: used }

    const pending = follows ? await readPending(chain, call) : undefined
    const round = pending?.round ?? latest
    let dryRun =
      pending && !pending.calls ? new FallbackToNode(FOLLOWS_OTHERS) : await tryDryRun(evm, call, round, pending?.calls)
    if (!(dryRun instanceof FallbackToNode) && used !== undefined) {
      // The node's run came after the head's messages. If it took another course, the gateway's shows nothing.
      if (dryRun.exitCode || used > dryRun.gasUpperBound) dryRun = new FallbackToNode(FOLLOWS_OTHERS)
      else if (dryRun.depth <= SHALLOW) return { answer: afterUsing(used, dryRun), dryRun }
    }

    const fallback = dryRun instanceof FallbackToNode ? dryRun : undefined
    const own = dryRun instanceof FallbackToNode ? undefined : dryRun
    // A trace after what is pending is dearer, and needless where that does not change the call's course.
    const without = own && pending && (await tryDryRun(evm, call, round))
    const isUnchanged = without && 'gasUsed' in without && !without.exitCode && without.gasUsed === own.gasUsed
    const routed = { call, round, pending: isUnchanged ? undefined : pending, fallback }
    const known: Known = { isNext, used, ignoresGas: !!own }
    if (own?.exitCode) {
      // The head's messages may mend it, which only the node's own estimate can tell for this sender.
      const answer = await onNode(routed, known, byNodesEstimate)
      return { answer: 'gas' in answer ? answer : own, dryRun }
    }

    let answer = await onNode(routed, known)
    if (used === undefined || 'gas' in answer) return { answer, dryRun }
    if ('exitCode' in answer && !pending)
      answer = await onNode({ ...routed, pending: await readPending(chain, call) }, known)
    if ('gas' in answer) return { answer, dryRun }
    if (own) return { answer: afterUsing(used, own), dryRun }
    return { answer: (answer instanceof Obstacle && (await byStandInContract(chain, call, known))) || answer, dryRun }
  }

  /**
   * The zero address has an actor everywhere, so it stands in for a sender that the node cannot run. Where it
   * would do less than the true sender, what is left is the most that the FVM could charge for the gateway's run.
   */
  async function withStandIn(request: EstimateRequest, round: Round, isNext: boolean, own: DryRun): Promise<Measured> {
    const { answer, dryRun } = await attempt({ ...request, from: ZERO_ADDRESS }, round, isNext)
    if ('gas' in answer && dryRun && 'gasUsed' in dryRun && dryRun.gasUsed >= own.gasUsed) return answer
    return measured(toPassOn(BigInt(Math.ceil(own.gasUpperBound)), own.depth))
  }

  return async (request, block) => {
    const round = await chain.rounds.get(block)
    const isNext = block === 'latest' || block === 'pending'
    const { answer, dryRun } = await attempt(request, round, isNext)
    if ('exitCode' in answer) throw toEstimateError(answer)
    if (!(answer instanceof Obstacle)) return limitFor(answer)
    if (dryRun instanceof FallbackToNode) throw fallbackError(dryRun, answer.message)
    return limitFor(await withStandIn(request, round, isNext, dryRun as DryRun))
  }
}
