import type { Calls } from '../calls/index.ts'
import { noteReason, Obstacle, type Reasons, refusal, type TracedCall } from '../calls/route.ts'
import type { TraceChain } from '../chain/index.ts'
import { quantity, toHex } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { contractLogs } from '../codec/native-log.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import type { Budget } from '../evm/budget.ts'
import type { Hooks } from '../evm/hooks.ts'
import { hasOverrides, type Overrides } from '../evm/overrides.ts'
import type { Call, Executed, Session } from '../evm/session.ts'
import type { Task } from '../limits/index.ts'
import { type CallFrame, isCreate } from './call-frame.ts'
import type { Traces } from './index.ts'
import { locationOf, type TraceLocation, topFrame } from './listing.ts'
import { recordFrames, withInternalCalls } from './recorder.ts'
import { followCall } from './replay/call.ts'
import type { Replay } from './replay/index.ts'
import type { IndexedLog } from './tracers/calls.ts'
import { unstarted } from './translate.ts'

/** A mined transaction or a call, as a tracer sees either. */
export interface Traceable {
  location?: TraceLocation
  /** How a call ended in the gateway's FVM. */
  outcome?: Pick<Executed, 'exitCode' | 'output' | 'gasUsed'> | undefined
  /** Its calls. In the ethereum dialect the top one has the gas of the whole message. */
  frame(dialect: Dialect): Promise<CallFrame>
  logs(): Promise<readonly IndexedLog[]>
  /** Runs it in the interpreter. This may be done once, and before anything else is asked. */
  run(watch?: (budget: Budget) => Hooks): Promise<Executed>
}

interface TraceSources {
  chain: TraceChain
  traces: Traces
  calls: Calls
  dialect: Dialect
  task: Task
}

/** Transactions of one round, which must be run in order. Those whose frames are not given are traced when asked. */
export function minedTraceables(
  { chain, traces, dialect, task }: TraceSources,
  round: Round,
  transactions: readonly { execution: Execution; frame?: CallFrame }[],
): Traceable[] {
  let replay: Promise<Replay> | undefined
  return transactions.map(({ execution, frame }) => ({
    location: locationOf(execution),
    frame: async (view) => topFrame(frame ? { execution, frame } : await traces.ofTransaction(round, execution), view),
    logs: async () => contractLogs((await chain.blocks.receipt(round, execution, dialect)).logs),
    async run(watch) {
      replay ??= traces.replay(round, task)
      const { run, budget } = await replay
      const executed = await run(Number(execution.transaction.transactionIndex), watch?.(budget))
      return { ...executed, gasUsed: BigInt(execution.gasUsed) }
    },
  }))
}

const topCallOf = ({ from, to, value, input }: Call) => ({
  from,
  to: to ?? null,
  value: quantity(value),
  input: toHex(input),
  gas: quantity(BLOCK_GAS_LIMIT),
})

/**
 * Calls after a round, each on the state that the one before it left. They must be traced in order. Frames, gas and
 * logs are the FVM's, and the interpreter follows its run for state and opcodes. Without an FVM it runs alone.
 */
export async function callTraceables(
  { chain, traces, calls, task }: TraceSources,
  round: Round,
  sequence: readonly Call[],
  overrides: Overrides = {},
): Promise<Traceable[]> {
  const request = { round, overrides, task }
  const reasons: Reasons = {}
  const exact = await calls.traceInFvm(request, sequence).catch((error: unknown) => noteReason(reasons, error))
  let session: Promise<Session> | undefined

  async function framesOf(call: Call, { trace, exitCode, output, gasUsed }: TracedCall, dialect: Dialect) {
    const top = await traces.translate(trace, topCallOf(call), round, false)
    const whole = dialect === 'ethereum' && { gas: quantity(BLOCK_GAS_LIMIT), gasUsed: quantity(gasUsed) }
    return { ...top, exitCode, ...whole, ...(isCreate(top) && !exitCode && { output: toHex(output) }) }
  }

  function traceableOf(call: Call, traced: TracedCall | undefined): Traceable {
    let running: Promise<{ executed: Executed; top: CallFrame | undefined } | undefined> | undefined

    async function interpret(watch?: (budget: Budget) => Hooks) {
      // After a call that it could not finish, its state is of no more use.
      if (reasons.fallback) return undefined
      try {
        session ??= calls.session(round, task, overrides)
        const started = await session
        const recorder = recordFrames(started.budget)
        const hooks = { ...watch?.(started.budget), ...recorder.hooks }
        const executed = await (traced
          ? followCall(chain, round, started, call, traced, hooks)
          : started.run(call, { hooks }))
        return { executed, top: recorder.top() }
      } catch (error) {
        noteReason(reasons, error)
        return undefined
      }
    }

    function interpreted(watch?: (budget: Budget) => Hooks) {
      running ??= interpret(watch)
      return running
    }

    async function run(watch?: (budget: Budget) => Hooks) {
      const done = await interpreted(watch)
      if (done) return done.executed
      const obstacle = hasOverrides(overrides) ? 'cannot apply overrides' : 'shows no state, opcodes or logs of a call'
      throw refusal({ ...reasons, obstacle: new Obstacle(`the node ${obstacle}`) })
    }

    async function frame(dialect: Dialect): Promise<CallFrame> {
      const own = await interpreted()
      if (traced) {
        const top = await framesOf(call, traced, dialect)
        return own?.top ? withInternalCalls(top, own.top) : top
      }
      if (own) {
        const top = own.top ?? unstarted(topCallOf(call), own.executed)
        if (dialect === 'filecoin') return top
        return { ...top, gas: quantity(BLOCK_GAS_LIMIT), gasUsed: quantity(own.executed.gasUsed) }
      }
      if (sequence.length > 1)
        throw refusal({ ...reasons, obstacle: new Obstacle('the node cannot run it among other calls') })
      return framesOf(call, await calls.traceOnNode({ ...request, call, fallback: reasons.fallback }, reasons), dialect)
    }

    async function logs() {
      return (traced?.logs ?? (await run()).logs).map((log, index) => ({ ...log, logIndex: quantity(index) }))
    }

    return { outcome: traced, run, frame, logs }
  }

  return sequence.map((call, at) => traceableOf(call, exact?.[at]))
}
