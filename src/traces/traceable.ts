import type { Evm } from '../calls/index.ts'
import type { TraceChain } from '../chain/index.ts'
import { quantity, toHex } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { contractLogs } from '../codec/native-log.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import type { Budget } from '../evm/budget.ts'
import { FallbackToNode, fallbackError, Obstacle } from '../evm/fallback.ts'
import type { Hooks } from '../evm/hooks.ts'
import { hasOverrides, type Overrides } from '../evm/overrides.ts'
import type { Call, Executed, Session } from '../evm/session.ts'
import { type CallFrame, isCreate } from './call-frame.ts'
import type { Traces } from './index.ts'
import { locationOf, type TraceLocation, topFrame } from './listing.ts'
import type { Replay } from './replay/index.ts'
import type { IndexedLog } from './tracers/calls.ts'
import { unstarted } from './translate.ts'

/** About what a frame takes, in the tree and in the answer, besides its data. */
const FRAME_BYTES = 1000

/** Builds from a run in the gateway the same tree that the FVM's trace gives, with EVM gas in it. */
function recordFrames(budget: Budget): { hooks: Hooks; top(): CallFrame | undefined } {
  const open: CallFrame[] = []
  let top: CallFrame | undefined

  const hooks: Hooks = {
    enter({ kind, from, to, value, input, gas, isPrecompile }) {
      budget.hold(FRAME_BYTES + 2 * input.length)
      const frame: CallFrame = {
        type: kind,
        from,
        to,
        value: quantity(value),
        input: toHex(input),
        output: '0x',
        gas: quantity(gas),
        gasUsed: '0x0',
        ownGas: '0x0',
        exitCode: 0,
        calls: [],
        ...(isPrecompile && { isPrecompile }),
      }
      top ??= frame
      open.at(-1)?.calls.push(frame)
      open.push(frame)
    },
    exit({ exitCode, output, gasUsed }) {
      budget.hold(2 * output.length)
      const frame = open.pop() as CallFrame
      const ownGas = frame.calls.reduce((own, call) => own - (call.isPrecompile ? 0n : BigInt(call.gasUsed)), gasUsed)
      Object.assign(frame, { exitCode, output: toHex(output), gasUsed: quantity(gasUsed), ownGas: quantity(ownGas) })
      if (exitCode && isCreate(frame)) delete frame.to
      // The FVM's trace shows a native message, and not the precompile that sent it.
      if (frame.isPrecompile && frame.calls.length) open.at(-1)?.calls.splice(-1, 1, ...frame.calls)
    },
    log() {
      const frame = open.at(-1) as CallFrame
      frame.logs ??= []
      frame.logs.push(frame.calls.length)
    },
  }
  return { hooks, top: () => top }
}

/** A mined transaction or a call, as a tracer sees either. */
export interface Traceable {
  location?: TraceLocation
  /** Its calls. In the ethereum dialect the top one has the gas of the whole message. */
  frame(dialect: Dialect): Promise<CallFrame>
  logs(): Promise<readonly IndexedLog[]>
  /** Runs it in the gateway's EVM. This may be done once, and before anything else is asked. */
  run(watch?: (budget: Budget) => Hooks): Promise<Executed>
}

interface TraceSources {
  chain: TraceChain
  traces: Traces
  evm: Evm
  dialect: Dialect
}

/** Transactions of one round, which must be run in order. Those whose frames are not given are traced when asked. */
export function minedTraceables(
  { chain, traces, dialect }: TraceSources,
  round: Round,
  transactions: readonly { execution: Execution; frame?: CallFrame }[],
): Traceable[] {
  let replay: Promise<Replay> | undefined
  return transactions.map(({ execution, frame }) => ({
    location: locationOf(execution),
    frame: async (view) => topFrame(frame ? { execution, frame } : await traces.ofTransaction(round, execution), view),
    logs: async () => contractLogs((await chain.blocks.receipt(round, execution, dialect)).logs),
    async run(watch) {
      replay ??= traces.replay(round)
      const { run, budget } = await replay
      const executed = await run(Number(execution.transaction.transactionIndex), watch?.(budget))
      return { ...executed, gasUsed: BigInt(execution.gasUsed) }
    },
  }))
}

const topCallOf = ({ from, to, value, input }: Call, gas: bigint) => ({
  from,
  to: to ?? null,
  value: quantity(value),
  input: toHex(input),
  gas: quantity(gas),
})

/** A call that `start` runs in a session, after those that have run in it. */
function callTraceable(call: Call, { budget }: Session, start: Session['run']): Traceable {
  const recorder = recordFrames(budget)
  let running: Promise<Executed> | undefined

  function run(watch?: (budget: Budget) => Hooks) {
    running ??= start(call, { ...watch?.(budget), ...recorder.hooks })
    return running
  }

  return {
    run,
    logs: async () => (await run()).logs.map((log, index) => ({ ...log, logIndex: quantity(index) })),
    async frame(dialect) {
      const executed = await run()
      const topCall = topCallOf(call, budget.gas)
      const top = recorder.top() ?? unstarted(topCall, executed)
      return dialect === 'filecoin' ? top : { ...top, gas: topCall.gas, gasUsed: quantity(executed.gasUsed) }
    },
  }
}

/** Calls after a round, each on the state that the one before it left. They must be traced in order. */
export async function callTraceables(
  { traces, evm }: TraceSources,
  round: Round,
  calls: readonly Call[],
  overrides: Overrides = {},
): Promise<Traceable[]> {
  const obstacle = hasOverrides(overrides)
    ? 'the node cannot apply overrides'
    : calls.length > 1
      ? 'the node cannot run it among other calls'
      : undefined

  function refuse(error: unknown): never {
    if (!(error instanceof FallbackToNode)) throw error
    throw fallbackError(error, obstacle ?? 'the node shows no state, opcodes or logs of a call')
  }

  async function simulated(): Promise<Traceable[]> {
    const session = await evm.session(round, overrides).catch(refuse)
    return calls.map((call) => callTraceable(call, session, (...args) => session.simulate(...args).catch(refuse)))
  }

  async function onNode(call: Call, fallback: FallbackToNode): Promise<CallFrame> {
    const { trace, exitCode, output, gasUsed } = await evm.traceOnNode({ call, round, fallback })
    const top = await traces.translate(trace, topCallOf(call, BLOCK_GAS_LIMIT), round, false)
    const ended = { ...top, exitCode, gas: quantity(BLOCK_GAS_LIMIT), gasUsed: quantity(gasUsed) }
    return isCreate(top) && !exitCode ? { ...ended, output: toHex(output) } : ended
  }

  /** Where only its frames are wanted, the node's exact ones come before those of a run with estimated gas. */
  function preferringExact(estimated: Traceable, call: Call): Traceable {
    let hasRun = false
    const using =
      <Args extends unknown[], T>(use: (...args: Args) => T) =>
      (...args: Args) => {
        hasRun = true
        return use(...args)
      }

    async function frame(dialect: Dialect) {
      if (hasRun) return estimated.frame(dialect)
      const session = await evm.session(round)
      return callTraceable(call, session, session.run)
        .frame(dialect)
        .catch(async (fallback: unknown) => {
          if (!(fallback instanceof FallbackToNode)) throw fallback
          return onNode(call, fallback).catch((error: unknown) => {
            if (!(error instanceof Obstacle)) throw error
            return estimated.frame(dialect).catch(() => Promise.reject(fallbackError(fallback, error.message)))
          })
        })
    }
    return { run: using(estimated.run), logs: using(estimated.logs), frame }
  }

  const traceables = await simulated()
  return obstacle ? traceables : traceables.map((traceable, at) => preferringExact(traceable, calls[at] as Call))
}
