import type { SendingChain } from '../../chain/index.ts'
import type { BlockRef } from '../../chain/resolver.ts'
import { maskId, ZERO_ADDRESS } from '../../codec/address.ts'
import { ACTOR_ID, EXIT } from '../../codec/fvm.ts'
import { max, min } from '../../codec/gas.ts'
import { BLOCK_GAS_LIMIT } from '../../codec/message.ts'
import type { Round } from '../../codec/tipset.ts'
import { canSend, sourceOf } from '../../evm/account.ts'
import { FallbackToNode, fallbackError, Obstacle } from '../../evm/fallback.ts'
import { checkpointOutput, type Outcome, toCallError } from '../../evm/outcome.ts'
import { hasOverrides, type Overrides } from '../../evm/overrides.ts'
import { isFault } from '../../filecoin/index.ts'
import { BACKGROUND, type Task } from '../../limits/index.ts'
import { CODE, RpcError } from '../../support/index.ts'
import type { Evm } from '../index.ts'
import type { RoutedCall } from '../routing.ts'
import {
  afterUsing,
  bySimulation,
  type DryRun,
  type DryRunOptions,
  hasRun,
  SHALLOW,
  takesSameCourse,
  tryDryRun,
  upperBoundOf,
} from './dry-run.ts'
import { byNodesEstimate, byStandInContract, type Known, type Measured, measure, runAtHead } from './measure.ts'
import { type EstimateRequest, hasPending, type Preceding, readPending } from './pending.ts'

export type Estimate = (
  request: EstimateRequest,
  block: BlockRef,
  overrides?: Overrides,
  task?: Task,
) => Promise<bigint>

/** Every network has it, with funds for any payment. */
const REWARD_ACTOR = maskId(ACTOR_ID.reward)

/** Where a call is estimated: on a round's state, or for the next block, after what is pending. */
interface Place {
  round: Round
  isNext: boolean
  task: Task
}

/** A call's gas, its failure, or why the node cannot tell. */
type Answer = Measured | Outcome | Obstacle

const isMeasured = (answer: Answer | undefined): answer is Measured => answer !== undefined && 'gas' in answer

const followsOthers = () => new FallbackToNode('depends on transactions that are not executed yet')

const setsOnlyBalances = ({ state = new Map(), block }: Overrides) =>
  !hasOverrides({ block, state: new Map([...state].map(([name, { balance, ...rest }]) => [name, rest])) })

const toEstimateError = (failure: Outcome) =>
  failure.exitCode === EXIT.outOfGas
    ? new RpcError(CODE.invalidInput, `out of gas: gas required exceeds allowance (${BLOCK_GAS_LIMIT})`, {
        lotusMessage: 'call ran out of gas',
      })
    : toCallError(failure)

/** Gas limits in Filecoin gas, which only the node can measure. */
export function createEstimator(chain: SendingChain, evm: Evm): Estimate {
  const onNode = (routed: RoutedCall, known: Known, by = measure): Promise<Answer> =>
    evm
      .byFirstRoute(routed, (route, request) => by(route, request, known))
      .catch((error: unknown) => {
        if (error instanceof Obstacle) return error
        // The gateway's own run still gives a bound.
        if (known.ignoresGas && isFault(error, 'refused')) return new Obstacle(error.message)
        throw error
      })

  async function pendingBefore(call: EstimateRequest, { round, isNext }: Place): Promise<Preceding | undefined> {
    return isNext && (await hasPending(chain, call, round)) ? readPending(chain, call) : undefined
  }

  /** For a call that the gateway has run. `used` is what it used at the node's head. */
  async function afterDryRun(routed: RoutedCall, own: DryRun, isNext: boolean, used?: bigint): Promise<Answer> {
    const { call, round, pending } = routed
    const known = { isNext, used, ignoresGas: true }
    if (own.exitCode) {
      // The head's messages may mend it, which for this sender only the node's own estimate can tell.
      const answer = isNext ? await onNode(routed, known, byNodesEstimate) : undefined
      return isMeasured(answer) ? answer : own
    }
    if (used !== undefined && own.depth <= SHALLOW) return afterUsing(used, own)
    // A trace after what is pending is dearer, and needless where that does not change the call's course.
    const isUnchanged = pending && takesSameCourse(own, await tryDryRun(evm, call, round))
    const answer = await onNode(isUnchanged ? { call, round } : routed, known)
    return used === undefined || isMeasured(answer) ? answer : afterUsing(used, own)
  }

  /** For a call that may look at its gas. Only a limit that the node has tried will do. */
  async function byTrial(routed: RoutedCall & { call: EstimateRequest }, isNext: boolean, used?: bigint) {
    const known: Known = { isNext, used, ignoresGas: false }
    let answer = await onNode(routed, known)
    // It works after the head's messages, so it fails for want of them.
    if (used !== undefined && 'exitCode' in answer && !routed.pending)
      answer = await onNode({ ...routed, pending: await readPending(chain, routed.call) }, known)
    if (!(answer instanceof Obstacle)) return answer
    const last = await (isNext ? byStandInContract(chain, routed.call, known) : onNode(routed, known, byNodesEstimate))
    return !last || last instanceof Obstacle ? answer : last
  }

  /** For a call that works at the head with a block's gas, where the node can try no smaller limit. */
  async function boundFor(call: EstimateRequest, round: Round, pending: Preceding | undefined, used: bigint) {
    const answer = await bySimulation(evm, call, round, { earlier: pending?.calls }).catch((error: unknown) => {
      if (error instanceof FallbackToNode) return undefined
      throw error
    })
    return isMeasured(answer) && answer.gas >= used ? answer : undefined
  }

  /** What the node says of a call, and the gateway's run of it if that was needed. */
  async function askNode(call: EstimateRequest, place: Place): Promise<[Answer, (DryRun | FallbackToNode)?]> {
    const isAtHead = place.isNext && canSend((await sourceOf(chain, place.round).account(call.from)).kind)
    const [used, pending] = isAtHead
      ? await Promise.all([runAtHead(chain, call, call.nonce), pendingBefore(call, place)])
      : []
    // Any number of calls may have shared those answers, and would all go on in one turn.
    await place.task.checkpoint()
    if (typeof used === 'object') return [used]

    const round = pending?.round ?? place.round
    const own =
      pending && !pending.calls ? followsOthers() : await tryDryRun(evm, call, round, { earlier: pending?.calls })
    if (!hasRun(own)) {
      const tried = await byTrial({ call, round, pending, fallback: own }, place.isNext, used)
      const canSimulate = tried instanceof Obstacle && used !== undefined && (!pending || pending.calls)
      return [(canSimulate && (await boundFor(call, round, pending, used))) || tried, own]
    }
    if (used === undefined || (!own.exitCode && used <= own.filecoinGas))
      return [await afterDryRun({ call, round, pending }, own, place.isNext, used), own]

    // After the head's messages it takes another course than it did in the gateway.
    const atHead = { call, round, pending: pending ?? (await readPending(chain, call)), fallback: followsOthers() }
    return [await byTrial(atHead, place.isNext, used), atHead.fallback]
  }

  /** An actor that every network has stands in for a sender that the node cannot run, if it does as much work. */
  async function withStandIn(request: EstimateRequest, place: Place, own: DryRun): Promise<Measured | undefined> {
    const [answer, run] = await askNode({ ...request, from: request.value ? REWARD_ACTOR : ZERO_ADDRESS }, place)
    return isMeasured(answer) && hasRun(run) && run.gasUsed >= own.gasUsed ? answer : undefined
  }

  async function plain(request: EstimateRequest, place: Place): Promise<Measured | Outcome> {
    const [answer, own] = await askNode(request, place)
    if (!(answer instanceof Obstacle)) return answer
    if (!hasRun(own)) throw fallbackError(own as FallbackToNode, answer.message)
    return (await withStandIn(request, place, own)) ?? upperBoundOf(own)
  }

  const simulated = (request: EstimateRequest, round: Round, options: DryRunOptions) =>
    bySimulation(evm, request, round, options).catch((error: unknown) => {
      throw error instanceof FallbackToNode ? fallbackError(error, 'the node cannot apply overrides') : error
    })

  /** Balances seldom change what a call does, and then the node can measure it without them. */
  async function withBalances(request: EstimateRequest, place: Place, overrides: Overrides) {
    const pending = await pendingBefore(request, place)
    const round = pending?.round ?? place.round
    const run = (state: Overrides['state']) =>
      tryDryRun(evm, request, round, { earlier: pending?.calls, overrides: { state } })
    const own = await run(overrides.state)
    if (!hasRun(own)) {
      // A wallet only raises the sender's balance. A limit that works without that is the one that it needs.
      const raised = overrides.state?.size === 1 ? overrides.state.get(request.from)?.balance : undefined
      const [answer] = raised !== undefined && raised >= request.value ? await askNode(request, place) : []
      return isMeasured(answer) ? answer : simulated(request, round, { earlier: pending?.calls, overrides })
    }
    if (own.exitCode) return own
    if (takesSameCourse(own, await run(undefined))) {
      const [answer] = await askNode(request, place)
      if (isMeasured(answer)) return answer
    }
    return (await withStandIn(request, place, own)) ?? upperBoundOf(own)
  }

  async function withOverrides(request: EstimateRequest, place: Place, overrides: Overrides) {
    if (setsOnlyBalances(overrides)) return withBalances(request, place, overrides)
    const own = await tryDryRun(evm, request, place.round, { overrides })
    if (!hasRun(own)) return simulated(request, place.round, { overrides })
    return own.exitCode ? own : upperBoundOf(own)
  }

  return async (request, block, overrides = {}, task = BACKGROUND) => {
    const place = { round: await chain.rounds.get(block), isNext: block === 'latest' || block === 'pending', task }
    const answer = await (hasOverrides(overrides) ? withOverrides(request, place, overrides) : plain(request, place))
    await task.checkpoint()
    if (!isMeasured(answer)) {
      await checkpointOutput(task, answer)
      throw toEstimateError(answer)
    }
    const withMargin = BigInt(Math.ceil(Number(answer.gas) * chain.settings.gasMargin))
    return min(BLOCK_GAS_LIMIT, max(withMargin, answer.enough))
  }
}
