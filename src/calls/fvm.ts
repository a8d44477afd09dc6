// The FVM's route, whose gas is exact.

import { LRUCache } from 'lru-cache'
import type { SendingChain } from '../chain/index.ts'
import type { Projector } from '../chain/projections.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { EMPTY } from '../codec/bytes.ts'
import { unwrapPayload } from '../codec/cbor.ts'
import { EXIT } from '../codec/fvm.ts'
import { eventToLog } from '../codec/log.ts'
import { BLOCK_GAS_LIMIT, type SignedMessage, storedSize } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import type { BlockEnvironment, Environments } from '../evm/environment.ts'
import type { Outcome } from '../evm/outcome.ts'
import { hasOverrides, type Overrides, overrideBlock, precompileMoves, setsAnything } from '../evm/overrides.ts'
import { isPrecompileAddress } from '../evm/precompiles/index.ts'
import type { EmittedLog } from '../evm/state.ts'
import { type AppliedMessage, type Fvm, type FvmState, FvmUnsupported, type MessageStep } from '../fvm/index.ts'
import { BACKGROUND, createSingleFlight } from '../limits/index.ts'
import { findLimit } from './gas-search.ts'
import { blockOfEstimate, headBlockOf } from './interpreter.ts'
import { messageOfCall, signedSize, UNKNOWN_BYTES } from './messages.ts'
import { expectedOf, type FvmPrefetcher } from './prefetch.ts'
import {
  type CallRoute,
  type EstimateQuery,
  feeCapOf,
  type RunContext,
  type TracedCall,
  type TransactionArgs,
  tipOf,
} from './route.ts'

export interface FvmRoute extends CallRoute {
  /** Calls in one block, each on the state that the one before it left. */
  traceAll(request: RunContext, calls: readonly TransactionArgs[]): Promise<TracedCall[]>
  project: Projector
}

interface AfterHead {
  state: FvmState
  /** The messages that the FVM could not run, apart from providers'. */
  skipped: { from: string; reason: string }[]
}

/** The least tip that a node suggests. */
const DEFAULT_TIP = 100_000n

export const signedStep = (signed: SignedMessage): MessageStep => ({
  kind: 'signed',
  message: signed.message,
  size: storedSize([signed]),
})

export function callStep(call: TransactionArgs, terms: Parameters<typeof messageOfCall>[2] = {}): MessageStep {
  const message = messageOfCall(call, 'f', { gasLimit: BLOCK_GAS_LIMIT, ...terms })
  return { kind: 'call', message, size: signedSize(message) }
}

export function outcomeOf({ exitCode, returned, deployed, backtrace }: AppliedMessage): Outcome {
  const hasOutput = exitCode === EXIT.ok || exitCode === EXIT.reverted
  const output = hasOutput ? (deployed ?? unwrapPayload(returned) ?? returned) : EMPTY
  const innerOutOfGas = exitCode === EXIT.reverted && !output.length && backtrace.includes(`(${EXIT.outOfGas})\n`)
  return { exitCode, output, innerOutOfGas, backtrace }
}

export function logOf(effect: AppliedMessage['effects'][number]): EmittedLog[] {
  const log = effect.kind === 'event' && eventToLog(effect.event)
  return log ? [{ address: effect.emitter, ...log }] : []
}

/** The overrides as the FVM takes them. The EVM actor has its precompiles, COINBASE and GASLIMIT built in. */
export function fvmOverrides(block: BlockEnvironment, { state = new Map(), block: blockOverrides }: Overrides) {
  const overridden = overrideBlock(block, blockOverrides)
  if ([...precompileMoves(state).keys()].some(isPrecompileAddress)) throw new FvmUnsupported('moves no precompile')
  const overrides = [...state].flatMap(([address, fields]) => (setsAnything(fields) ? { address, ...fields } : []))
  const barredOpcodes = [
    ...(overridden.coinbase === ZERO_ADDRESS ? [] : ['COINBASE']),
    ...(overridden.gasLimit === BLOCK_GAS_LIMIT ? [] : ['GASLIMIT']),
  ]
  return { block: overridden, overrides, barredOpcodes }
}

export function createFvmRoute(
  chain: SendingChain,
  fvm: Fvm,
  environments: Environments,
  prefetch: FvmPrefetcher,
): FvmRoute {
  const heads = new LRUCache<string, AfterHead>({ max: 2 })
  const shareHead = createSingleFlight<AfterHead>(chain.runtime)

  async function run({ round, overrides, task }: RunContext, calls: readonly TransactionArgs[], traces: boolean) {
    const [state, block] = await Promise.all([fvm.stateAfter(round), environments.of(round)])
    const { messages } = await state.run({
      ...fvmOverrides(block, overrides),
      messages: calls.map((call) => callStep(call)),
      wants: { traces },
      requester: task,
      prefetch: () => prefetch(state, round, { calls, overrides, task }),
    })
    return messages as AppliedMessage[]
  }

  async function traceAll(request: RunContext, calls: readonly TransactionArgs[]): Promise<TracedCall[]> {
    return (await run(request, calls, true)).map((applied) => {
      const { exitCode, returned, gasUsed, trace: frame, effects } = applied
      const receipt = { exitCode, returned, gasUsed, eventsRoot: null }
      return { ...outcomeOf(applied), gasUsed, trace: { receipt, frame }, logs: effects.flatMap(logOf) }
    })
  }

  async function applySigned(state: FvmState, round: Round, signed: readonly SignedMessage[], task = BACKGROUND) {
    if (!signed.length) return { state, skipped: [] }
    const block = await headBlockOf(environments, round)
    const after = await state.run({
      block,
      messages: signed.map(signedStep),
      wants: { changes: true },
      requester: task,
      isShared: true,
      prefetch: () => prefetch(state, round, expectedOf(signed, block.chainId)),
    })
    const skipped = after.messages.flatMap((result, at) =>
      result.kind === 'skipped' && result.reason ? { from: signed[at]?.message.from ?? '', reason: result.reason } : [],
    )
    return { state: after.state, skipped }
  }

  /** Every estimate for the next block starts from this. */
  async function afterHead(state: FvmState, round: Round): Promise<AfterHead> {
    const { child: head } = round
    return (
      heads.get(head.hash) ??
      shareHead(head.hash, async () => {
        const after = await applySigned(state, round, await chain.mempool.inTipset(head))
        heads.set(head.hash, after)
        return after
      })
    )
  }

  const project: Projector = async ({ before, count }) => {
    try {
      const start = await fvm.stateAfter(before)
      const some = count === undefined ? undefined : (await chain.mempool.inTipset(before.child)).slice(0, count)
      const { state, skipped } = await (some ? applySigned(start, before, some) : afterHead(start, before))
      const block = await headBlockOf(environments, before)
      const listed = await state.run({ block, wants: { changes: true, addresses: true }, requester: BACKGROUND })
      return { find: listed.state.find, isExact: !skipped.length }
    } catch (error) {
      if (!(error instanceof FvmUnsupported)) throw error
      return undefined
    }
  }

  async function afterPending({ round, pending, call, overrides, task }: EstimateQuery): Promise<FvmState> {
    const executed = await fvm.stateAfter(round)
    if (!pending) return executed
    const head = await afterHead(executed, round)
    const pool = await applySigned(head.state, round, pending.pooled, task)
    const sender = messageOfCall(call, (await chain.network()).prefix).from
    // Only the node runs all of another sender's message, and it takes no overrides.
    const missed = [...head.skipped, ...pool.skipped].find(({ from }) => from === sender || !hasOverrides(overrides))
    if (missed) throw new FvmUnsupported(`follows a message that is not executed yet, and that ${missed.reason}`)
    return pool.state
  }

  async function estimate(request: EstimateQuery) {
    const { call, round, task: requester } = request
    const [before, next] = await Promise.all([afterPending(request), blockOfEstimate(chain, environments, request)])
    const { overrides, ...environment } = fvmOverrides(next, request.overrides)
    const shared = {
      ...environment,
      requester,
      prefetch: () => prefetch(before, round, { calls: [call], overrides: request.overrides, task: requester }),
    }
    const state = overrides.length
      ? (await before.run({ ...shared, overrides, wants: { changes: true } })).state
      : before
    const gasPremium = tipOf(call) || DEFAULT_TIP
    const gasFeeCap = feeCapOf(call) || 2n * environment.block.baseFee + gasPremium

    async function tryLimit(gasLimit: bigint) {
      const { message, size } = callStep(call, { gasLimit, gasFeeCap, gasPremium })
      // A block's gas may cost all that the sender has, which a contract could see.
      const fees = gasLimit === BLOCK_GAS_LIMIT ? undefined : 'limit'
      const step: MessageStep = { kind: 'call', message, size: size + UNKNOWN_BYTES, fees }
      const applied = (await state.run({ ...shared, messages: [step] })).messages[0] as AppliedMessage
      return { ...applied, ...outcomeOf(applied) }
    }

    return findLimit(tryLimit, chain.settings.gasMargin)
  }

  return {
    traceAll,
    project,
    estimate,
    call: async (request) => outcomeOf((await run(request, [request.call], false))[0] as AppliedMessage),
  }
}
