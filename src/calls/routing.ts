import type { EvmChain } from '../chain/index.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import { EXIT } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import { absentAccount, canSend, sourceOf } from '../evm/account.ts'
import type { Environments } from '../evm/environment.ts'
import { BudgetExceeded, type FallbackToNode, Obstacle } from '../evm/fallback.ts'
import { OPCODE } from '../evm/instructions/index.ts'
import type { Outcome } from '../evm/outcome.ts'
import type { Call } from '../evm/session.ts'
import { estimateFailure, isFault, NodeError } from '../filecoin/index.ts'
import { CODE, createSharedLimit, ignore, RpcError } from '../support/index.ts'
import { createRoutes, type NodeCall, type Route, type UpstreamRun } from './upstream-calls.ts'

/** A call for the node. `fallback` is what stopped it in the gateway, if it was tried there. */
export interface RoutedCall extends Omit<NodeCall, 'sender'> {
  fallback?: FallbackToNode | undefined
}

/** Gets what is wanted of a call by one route, or undefined if that route has nothing of the kind. */
type UseRoute<T> = (route: Route, request: NodeCall) => Promise<T | undefined> | undefined

/** Whether the gateway can run a call to its end in the block after the round's, which is where StateCall runs it. */
type EndsInNextBlock = (call: Call, round: Round) => Promise<boolean>

/** Calls that exceeded the gateway's budget can each keep the node busy for seconds. */
const HEAVY = { running: 2, waiting: 8 }

const readsBlock = (frame: ExecutionTrace | undefined): boolean =>
  frame !== undefined && (frame.charges.readsEnvironment || frame.subcalls.some(readsBlock))

/** A traced run that is the round's own, with a constructor's output. */
async function exactRun(route: Route, request: NodeCall): Promise<UpstreamRun | undefined> {
  const { call, round } = request
  if (!route.trace) return undefined
  if (!call.to && !route.deployedCode) throw new Obstacle("the node's StateCall does not show a constructor's output")
  const run = await route.trace(request, BLOCK_GAS_LIMIT)
  const wrongBlock = route.wrongBlock?.(round)
  if (wrongBlock && readsBlock(run.trace.frame)) throw new Obstacle(`it reads the block, and ${wrongBlock}`)
  return call.to || run.exitCode ? run : { ...run, output: (await route.deployedCode?.(request, run)) as Uint8Array }
}

const outcomeBy: UseRoute<Outcome> = (route, request) => route.call?.(request) ?? exactRun(route, request)

/** The one policy for running a call on the node, for its outcome, its trace or its gas. */
export function createCallRouter(chain: EvmChain, environments: Environments, endsInNextBlock: EndsInNextBlock) {
  const { node, settings, runtime } = chain
  const routes = createRoutes(chain, environments)
  const heavy = createSharedLimit(HEAVY.running)

  /** StateCompute shows the real base fee, and the wrapped constructor gives CREATE other addresses. */
  function constructorRoutes({ input }: Call): Route[] {
    const { stateCompute, wrappedConstructor } = routes
    return input.includes(OPCODE.CREATE) ? [stateCompute, wrappedConstructor] : [wrappedConstructor, stateCompute]
  }

  /** Cheapest first. StateCompute is dear, so an operator who allows the unbounded StateCall has that tried before it. */
  function routesFor({ call, fallback }: RoutedCall): Route[] {
    const { ethereumApi, boundedStateCall, stateCompute, unboundedStateCall } = routes
    const bounded = call.to ? [stateCompute] : constructorRoutes(call)
    return settings.stateCall && !(fallback instanceof BudgetExceeded)
      ? [ethereumApi, boundedStateCall, unboundedStateCall, ...bounded]
      : [ethereumApi, boundedStateCall, ...bounded, unboundedStateCall]
  }

  /**
   * An estimate is bounded, and lotus-gateway gives one, though only at the head and for an account. One that takes
   * all the gas proves nothing, since an endless inner call may have been cut short. Nor does a heavy call's failure.
   */
  async function endsAtHead({ call, sender }: NodeCall, isHeavy: boolean): Promise<boolean> {
    if (isHeavy && !canSend(sender.kind)) return false
    const asAccount = canSend(sender.kind) ? call : { ...call, from: ZERO_ADDRESS, value: 0n }
    try {
      const { gasLimit } = await node.call('GasEstimateMessageGas', await routes.toMessage(asAccount, 0n, 0n), [])
      return gasLimit < (BLOCK_GAS_LIMIT * 9n) / 10n
    } catch (error) {
      if (!isFault(error, 'refused', 'no-actor', 'unsupported')) throw error
      const failure = estimateFailure(error)
      return !!failure && !isHeavy && failure.exitCode !== EXIT.outOfGas && !failure.innerOutOfGas
    }
  }

  /** A call that the gateway has not seen to its end goes without a gas limit only where nothing else could run it. */
  async function requireEnd(request: NodeCall, { fallback }: RoutedCall, hasRouteFailed: boolean): Promise<void> {
    const { call, round, sender } = request
    if (settings.stateCall) return
    const runsNoCode = call.to && (await sourceOf(chain, round).account(call.to)).kind === 'native'
    if (runsNoCode || (!fallback && (await endsInNextBlock(call, round)))) return
    if (hasRouteFailed || (!canSend(sender.kind) && (await routes.canCompute())))
      throw new Obstacle('only accounts can send by its gas-bounded route, and StateCall is not allowed (state-call)')
    if (!(await endsAtHead(request, fallback instanceof BudgetExceeded)))
      throw new Obstacle('the node has no gas-bounded route, and the call may never end')
  }

  async function tryRoutes<T>(routed: RoutedCall, use: UseRoute<T>): Promise<T> {
    const request = { ...routed, sender: await sourceOf(chain, routed.round).account(routed.call.from) }
    let obstacle = new Obstacle('the node offers no way to run it')
    let failure: NodeError | undefined

    const guarded = ({ trace, ...route }: Route): Route => ({
      ...route,
      async trace(request, gasLimit) {
        await requireEnd(request, routed, !!failure)
        return trace?.(request, gasLimit) as Promise<UpstreamRun>
      },
    })

    for (const route of routesFor(routed)) {
      try {
        const answer = await use(route.isUnbounded ? guarded(route) : route, request)
        if (answer !== undefined) return answer
      } catch (error) {
        if (error instanceof Obstacle) obstacle = error
        // A node that is down or overworked is not given the same work in another form.
        else if (!(error instanceof NodeError) || error.fault === 'unavailable') throw error
        else if (!isFault(error, 'unsupported', 'forbidden')) failure ??= error
      }
    }
    throw failure ?? obstacle
  }

  /** What the first route that can do so gives. Throws an Obstacle if none can, or the error of one that should have. */
  function byFirstRoute<T>(routed: RoutedCall, use: UseRoute<T>): Promise<T> {
    if (!(routed.fallback instanceof BudgetExceeded)) return tryRoutes(routed, use)
    if (heavy.waiting() >= HEAVY.waiting)
      throw new RpcError(CODE.limitExceeded, 'too many heavy calls are waiting for the Filecoin node')
    const answer = heavy(() => tryRoutes(routed, use))
    runtime.keepAlive(answer.catch(ignore))
    return answer
  }

  /** For a call that the gateway could run too. So the sender is not read first, and no other route is tried. */
  async function directCall(call: Call, round: Round): Promise<Outcome | undefined> {
    const route = node.hasExactEthCall() ? routes.ethereumApi : routes.boundedStateCall
    try {
      return await outcomeBy(route, { call, round, sender: absentAccount(call.from) })
    } catch (error) {
      if (error instanceof Obstacle || error instanceof NodeError) return undefined
      throw error
    }
  }

  return {
    byFirstRoute,
    directCall,
    call: (routed: RoutedCall) => byFirstRoute(routed, outcomeBy),
    trace: (routed: RoutedCall) => byFirstRoute(routed, exactRun),
  }
}
