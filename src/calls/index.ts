// Calls, estimates and simulations, and the one table of the routes that they take.

import type { SendingChain } from '../chain/index.ts'
import type { BlockRef } from '../chain/resolver.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { EMPTY } from '../codec/bytes.ts'
import { EXIT } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import { assemble, copyTail, op } from '../evm/assembly.ts'
import { createEnvironments } from '../evm/environment.ts'
import { BudgetExceeded, checkpointOutput, exited, InterpreterFallback, type Outcome } from '../evm/outcome.ts'
import { hasOverrides, type Overrides, setsAnything } from '../evm/overrides.ts'
import { compileActor, createFvm, createInlineRunner, type Fvm, type Runner } from '../fvm/index.ts'
import { BACKGROUND, createLimiter, type Scheduler, type Task } from '../limits/index.ts'
import { CODE, ignore, RpcError } from '../support/index.ts'
import { createColdCallRoute } from './cold-calls.ts'
import { toCallError } from './errors.ts'
import { createFvmRoute, type FvmRoute } from './fvm.ts'
import { createInterpreter, type Interpreter } from './interpreter.ts'
import { readPending } from './messages.ts'
import { createNodeRoutes } from './node.ts'
import { createFvmPrefetcher } from './prefetch.ts'
import { createReplay, type FvmReplay } from './replay.ts'
import {
  type CallQuery,
  type CallRoute,
  type Estimate,
  type EstimateQuery,
  firstAnswer,
  NodeUnsupported,
  noteReason,
  type Reasons,
  type RunContext,
  type TracedCall,
  type TransactionArgs,
} from './route.ts'
import type { SimulatedBlock } from './simulation/block.ts'
import { type Simulation, simulate } from './simulation/index.ts'
import { createSimulators } from './simulation/simulators.ts'
import { createEndProver, type ProveEnd } from './termination.ts'

export interface Calls extends Pick<Interpreter, 'prepare' | 'session'> {
  call(request: CallQuery): Promise<Outcome>
  /** A gas limit with the margin in it. Throws the call's error if it fails. */
  estimate(call: TransactionArgs, block: BlockRef, overrides: Overrides, task: Task): Promise<bigint>
  /** The same, with a failure as a result. */
  measure(call: TransactionArgs, block: BlockRef, overrides: Overrides, task: Task): Promise<Estimate>
  proveEnd: ProveEnd
  simulate(simulation: Simulation, round: Round, task: Task): Promise<SimulatedBlock[]>
  /** Throws FvmUnsupported. */
  traceInFvm: FvmRoute['traceAll']
  /** For a call that nothing in the gateway could run, for these reasons. */
  traceOnNode(request: CallQuery, reasons: Reasons): Promise<TracedCall>
  replay: FvmReplay
  fvm: Pick<Fvm, 'statuses' | 'close'>
  /** Has the FVM compile the newest actors and earn its trust, which takes seconds. It never rejects. */
  warmUp(): Promise<void>
  /** Tries an empty call in the FVM, and on each of the node's routes in their order. */
  tryRoutes(): Promise<{ onNode: string[]; notInFvm: string | undefined }>
}

/** Opens the runner of the FVM's jobs. */
export type OpenRunner = (scheduler: Scheduler) => Runner

/** Calls that exceeded the interpreter's budget can each keep the node busy for seconds. */
const HEAVY = { running: 2, waiting: 8 }

const overloaded = () => new RpcError(CODE.limitExceeded, 'too many heavy calls are waiting for the Filecoin node')

const compilingInline: OpenRunner = (scheduler) => createInlineRunner(scheduler, compileActor)

/** Wallets raise the sender's balance for an estimate. A limit that works without that is the one that they need. */
function raisesOnlyBalance({ call, overrides: { state, block } }: EstimateQuery): boolean {
  if (state?.size !== 1 || setsAnything(block ?? {})) return false
  const { balance, ...otherFields } = state.get(call.from) ?? {}
  return balance !== undefined && balance >= call.value && !setsAnything(otherFields)
}

const toEstimateError = (failure: Outcome) =>
  failure.exitCode === EXIT.outOfGas
    ? new RpcError(CODE.invalidInput, `out of gas: gas required exceeds allowance (${BLOCK_GAS_LIMIT})`, {
        lotusMessage: 'call ran out of gas',
      })
    : toCallError(failure)

export function createCalls(chain: SendingChain, openRunner = compilingInline): Calls {
  const { node, settings, runtime, scheduler } = chain
  const environments = createEnvironments(chain)
  const fvm = createFvm(chain, environments, openRunner(scheduler))
  const interpreter = createInterpreter(chain, environments, runPrecompile)
  const prefetch = createFvmPrefetcher(chain, interpreter)
  const inFvm = createFvmRoute(chain, fvm, environments, prefetch)
  chain.projections.useProjector(inFvm.project)
  const simulators = createSimulators(fvm, interpreter, prefetch)
  const heavy = createLimiter(runtime, HEAVY.running, { waiting: { count: HEAVY.waiting, error: overloaded } })

  /** Sends one of a route's questions to the node, unless it has overrides. Heavy calls take turns. */
  function guarded<R extends RunContext, T>(ask?: (request: R) => Promise<T | undefined>) {
    return async (request: R) => {
      if (!ask) return undefined
      if (hasOverrides(request.overrides)) throw new NodeUnsupported('the node cannot apply overrides')
      if (!(request.fallback instanceof BudgetExceeded)) return ask(request)
      return heavy.run(() => ask(request), request.task)
    }
  }

  const onNode = ({ call, trace, estimate }: CallRoute): CallRoute => ({
    call: guarded(call),
    trace: guarded(trace),
    async estimate(request) {
      if (!raisesOnlyBalance(request)) return guarded(estimate)(request)
      const answer = await guarded(estimate)({ ...request, overrides: {} })
      return answer?.kind === 'limit' ? answer : undefined
    },
  })

  const nodeRoutes = createNodeRoutes(chain, environments, interpreter)
  const [ethereumApi, gasAtHead, stateCall, stateCompute] = [
    onNode(nodeRoutes.ethereumApi),
    onNode(nodeRoutes.gasAtHead),
    onNode(nodeRoutes.stateCall),
    onNode(nodeRoutes.stateCompute),
  ]
  // Forest's eth_call sees the next block.
  const interpreterUnlessCold = createColdCallRoute(chain, interpreter, () =>
    node.hasExactEthCall() ? ethereumApi : stateCall,
  )
  /** An FVM on the event loop would hold others up for such a call, and then most likely decline it. */
  const heavyOnNode: CallRoute = {
    call: async (request) => (request.fallback instanceof BudgetExceeded ? ethereumApi.call?.(request) : undefined),
  }

  /** The node executes the head when asked, but has no state between two messages. */
  function nodeRoutesAt({ child: { projection } }: Round): CallRoute[] {
    if (!projection) return [ethereumApi, stateCall, stateCompute]
    return projection.count === undefined ? [ethereumApi, stateCompute] : []
  }

  function routesOfCall({ call, round }: CallQuery): CallRoute[] {
    const ofNode = nodeRoutesAt(round)
    if (round.child.projection) {
      if (!ofNode.length) return [interpreter, inFvm]
      // For the state after the head, the gateway would have to read or repeat the head's whole execution.
      return call.to ? [ethereumApi, interpreter, inFvm, stateCompute] : [interpreter, inFvm, stateCompute]
    }
    if (settings.callsOnNode && call.to) return [...ofNode, interpreterUnlessCold, inFvm]
    if (fvm.hasThreads) return [interpreterUnlessCold, inFvm, ...ofNode]
    return [interpreterUnlessCold, heavyOnNode, inFvm, ...ofNode]
  }

  /** The interpreter's upper bound comes last. For an old block, Lotus may run its own estimate at its head. */
  function routesOfEstimate({ pending }: EstimateQuery): CallRoute[] {
    if (!pending) return [inFvm, stateCall, stateCompute, ethereumApi, interpreter]
    const exact = node.isCostly() ? [ethereumApi, inFvm] : [inFvm, ethereumApi]
    return [...exact, gasAtHead, stateCompute, interpreter]
  }

  const call = (request: CallQuery) => firstAnswer(routesOfCall(request), request, (route) => route.call?.(request))

  /** Only contracts reach a precompile, so a constructor calls it, and reverts with its status and its output. */
  async function runPrecompile(round: Round, index: number, input: Uint8Array): Promise<Outcome> {
    const caller = assemble(
      copyTail(input.length),
      op('MSTORE', 0, op('STATICCALL', 'GAS', index, 0, input.length, 0, 0)),
      op('RETURNDATACOPY', 32, 0, 'RETURNDATASIZE'),
      op('REVERT', 0, op('ADD', 32, 'RETURNDATASIZE')),
      input,
    )
    const request = { call: { from: ZERO_ADDRESS, value: 0n, input: caller }, round, overrides: {}, task: BACKGROUND }
    const { exitCode, output } = await call(request)
    if (exitCode !== EXIT.reverted) throw new InterpreterFallback('asks more of a precompile than one message allows')
    return output[31] ? exited(EXIT.ok, output.subarray(32)) : exited(EXIT.illegalArgument)
  }

  async function measure(call: TransactionArgs, block: BlockRef, overrides: Overrides, task: Task): Promise<Estimate> {
    const isNext = block === 'latest' || block === 'pending'
    const named = await chain.rounds.get(isNext ? 'latest' : block)
    const pending = isNext ? await readPending(chain, named, call.from, call.nonce) : undefined
    // Any number of calls may have shared those reads, and would all go on in one turn.
    await task.checkpoint()
    const request = { call, round: pending?.round ?? named, pending, overrides, task }
    const answer = await firstAnswer(routesOfEstimate(request), request, (route) => route.estimate?.(request))
    await task.checkpoint()
    if (answer.kind === 'failed') await checkpointOutput(task, answer.outcome)
    return answer
  }

  async function estimate(...args: Parameters<typeof measure>) {
    const answer = await measure(...args)
    if (answer.kind === 'limit') return answer.gas
    throw toEstimateError(answer.outcome)
  }

  async function tryRoutes() {
    const nothing = { from: ZERO_ADDRESS, to: ZERO_ADDRESS, value: 0n, input: EMPTY }
    const request = { call: nothing, round: await chain.rounds.get('latest'), overrides: {}, task: BACKGROUND }
    const reasons: Reasons = {}
    const answers = (route: CallRoute) => route.call?.(request).catch((error: unknown) => noteReason(reasons, error))
    const notInFvm = (await answers(inFvm)) ? undefined : (reasons.fvm?.message ?? 'could not read the state')
    const byMethod = { eth_call: ethereumApi, StateCall: stateCall, StateCompute: stateCompute }
    const onNode = []
    for (const [method, route] of Object.entries(byMethod)) if (await answers(route)) onNode.push(method)
    return { onNode, notInFvm }
  }

  return {
    prepare: interpreter.prepare,
    session: interpreter.session,
    call,
    estimate,
    measure,
    proveEnd: createEndProver(chain, environments, interpreter, fvm),
    async simulate(simulation, round, task) {
      const request = { round, overrides: {}, task }
      const { blockDelay } = await chain.network()
      const reasons = { node: new NodeUnsupported('the node cannot simulate blocks') }
      const run = async (open: (typeof simulators)[number]) =>
        simulate(await open(request), round, blockDelay, simulation)
      return firstAnswer(simulators, request, run, reasons)
    },
    traceInFvm: inFvm.traceAll,
    traceOnNode: (request, reasons) =>
      firstAnswer(nodeRoutesAt(request.round), request, (route) => route.trace?.(request), reasons),
    replay: createReplay(chain, fvm, environments, prefetch),
    fvm,
    warmUp: () => chain.rounds.get('latest').then(fvm.stateAfter).then(ignore, ignore),
    tryRoutes,
  }
}
