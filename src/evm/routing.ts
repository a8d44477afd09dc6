import pLimit from 'p-limit'
import type { EvmChain } from '../chain/index.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import { EXIT } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { isNullRound, type Round } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/errors.ts'
import { CODE, ignore, RpcError } from '../support/index.ts'
import { canSend, sourceOf } from './account.ts'
import type { Environments } from './environment.ts'
import { BudgetExceeded, type FallbackToNode } from './fallback.ts'
import { exited } from './outcome.ts'
import type { Call } from './session.ts'
import { SIGNATURE_GAS, type UpstreamCalls, type UpstreamRun } from './upstream-calls.ts'

/** The FVM's outcome, or why this node cannot give it. */
type Routed = UpstreamRun | { obstacle: string }

/** Calls that exceeded the gateway's budget can each keep the node busy for seconds. */
const HEAVY = { running: 2, waiting: 8 }

const blocked = (obstacle: string): Routed => ({ obstacle })

const readsBlock = (frame: ExecutionTrace | undefined): boolean =>
  frame !== undefined && (frame.charges.readsEnvironment || frame.subcalls.some(readsBlock))

/** Runs a call without overrides on the node, by a route that is exact and that this node may be asked to take. */
export function createCallRouter(chain: EvmChain, onNode: UpstreamCalls, { versionAt }: Environments) {
  const { node, settings, runtime } = chain
  const heavy = pLimit(HEAVY.running)

  /** Undefined where the node has no StateCompute. */
  async function bounded(call: Call, round: Round): Promise<Routed | undefined> {
    const run = await onNode.compute(call, round, BLOCK_GAS_LIMIT - SIGNATURE_GAS).catch(absentOn('unsupported'))
    if (!run) return undefined
    if (isNullRound(round) && readsBlock(run.trace.frame))
      return blocked('it reads the block, and the node has none at a null round')
    return call.to || run.exitCode ? run : { ...run, output: await onNode.deployedCode(call, round, run) }
  }

  async function unbounded(call: Call, round: Round): Promise<Routed> {
    if (!call.to) return blocked("the node's StateCall does not show a constructor's output")
    const [before, after] = await Promise.all([versionAt(round.tipset), versionAt(round.child)])
    if (before !== after) return blocked("the node's StateCall cannot run at a network upgrade")
    const run = await onNode.stateCall(call, round)
    if (!run) return blocked("the node's StateCall takes no sender without an actor")
    if (readsBlock(run.trace.frame))
      return blocked("it reads the block, and the node's StateCall would show it the next one")
    return run.gasUsed > BLOCK_GAS_LIMIT ? { ...run, ...exited(EXIT.outOfGas) } : run
  }

  /**
   * An estimate is bounded, and lotus-gateway gives one, though only at the head. One that fails or takes all the gas
   * proves nothing, since an endless inner call may have been cut short.
   */
  async function isKnownToEnd(call: Call, round: Round): Promise<boolean> {
    const message = await onNode.toMessage(call, round, 0n)
    const estimate = await node
      .call('GasEstimateMessageGas', message, [])
      .catch(absentOn('refused', 'no-actor', 'unsupported'))
    return estimate !== undefined && estimate.gasLimit < (BLOCK_GAS_LIMIT * 9n) / 10n
  }

  async function route(call: Call, round: Round, mayBeEndless: boolean): Promise<Routed> {
    const source = sourceOf(chain, round)
    const [sender, target] = await Promise.all([source.account(call.from), call.to && source.account(call.to)])

    if (!canSend(sender.kind)) {
      const runsNoCode = target?.kind === 'native'
      if (settings.stateCall || runsNoCode) return unbounded(call, round)
      if (mayBeEndless || (await onNode.canCompute()))
        return blocked('only accounts can send by its gas-bounded route, and StateCall is not allowed (state-call)')
      return unbounded(call, round)
    }

    const quick = settings.stateCall && !mayBeEndless ? await unbounded(call, round) : undefined
    const routed = quick && !('obstacle' in quick) ? quick : ((await bounded(call, round)) ?? quick)
    if (routed) return routed
    if (mayBeEndless && !settings.stateCall && !(await isKnownToEnd(call, round))) {
      return blocked('the node has no gas-bounded route, and the call may never end')
    }
    return unbounded(call, round)
  }

  return (call: Call, round: Round, fallback?: FallbackToNode): Promise<Routed> => {
    if (!(fallback instanceof BudgetExceeded)) return route(call, round, false)
    if (heavy.pendingCount >= HEAVY.waiting)
      throw new RpcError(CODE.limitExceeded, 'too many heavy calls are waiting for the Filecoin node')
    const routed = heavy(route, call, round, true)
    runtime.keepAlive(routed.catch(ignore))
    return routed
  }
}
