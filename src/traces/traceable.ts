import type { Calls } from '../calls/index.ts'
import { NodeUnsupported, noteReason, type Reasons, refusal, type TracedCall } from '../calls/route.ts'
import type { TraceChain } from '../chain/index.ts'
import { type Hex, quantity, toHex } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { contractLogs } from '../codec/native-log.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import type { Budget } from '../evm/budget.ts'
import type { Hooks } from '../evm/hooks.ts'
import { hasOverrides, type Overrides } from '../evm/overrides.ts'
import type { Call, Executed, Session } from '../evm/session.ts'
import { absentOn } from '../filecoin/index.ts'
import type { Task } from '../limits/index.ts'
import { lookUpAll } from '../support/index.ts'
import { type CallFrame, framesOf, isCreate, withReceipt } from './call-frame.ts'
import type { Traces } from './index.ts'
import { locationOf, type TraceLocation, topFrame } from './listing.ts'
import { recordFrames, withInternalCalls } from './recorder.ts'
import { followCall, type Replay } from './replay/index.ts'
import type { IndexedLog } from './tracers/calls.ts'
import type { Measured } from './tracers/gas-profile.ts'
import { unstarted } from './translate.ts'

/** A mined transaction or a call, as a tracer sees either. */
export interface Traceable {
  location?: TraceLocation
  /** How a call ended in the gateway's FVM. */
  outcome?: Pick<Executed, 'exitCode' | 'output' | 'gasUsed'> | undefined
  /**
   * Its calls. In the ethereum dialect the top one has the gas of the whole message. Those to precompiles are seen only
   * by the interpreter, so a mined transaction has them once it has been run, or if they are asked for.
   */
  frame(dialect: Dialect, withPrecompiles?: boolean): Promise<CallFrame>
  measure(): Promise<Measured>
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

const mayRunContract = (top: CallFrame) => framesOf(top).some(({ isNative }) => !isNative)

/** A node that cannot show its manifest leaves the built-in actors without a name. */
async function kindsIn({ actors }: TraceChain, top: CallFrame, round: Round): Promise<Measured['kinds']> {
  const natives = framesOf(top).flatMap(({ isNative, to }) => (isNative && to ? to : []))
  const called = new Map(framesOf(top).map((frame) => [frame.to, isCreate(frame) ? undefined : frame.send?.actor]))
  async function kindOf(address: Hex) {
    const actor = called.get(address) ?? (await actors.get(address, round))
    return actor && actors.kindOf(actor.code, round)
  }
  return lookUpAll(natives, (address) => kindOf(address).catch(absentOn('missing')))
}

/** Transactions of one round, which must be run in order. Those whose frames are not given are traced when asked. */
export function minedTraceables(
  { chain, traces, dialect, task }: TraceSources,
  round: Round,
  transactions: readonly { execution: Execution; frame?: CallFrame }[],
): Traceable[] {
  let replay: Promise<Replay> | undefined

  return transactions.map(({ execution, frame: given }) => {
    let recorded: CallFrame[] | undefined

    async function run(watch?: (budget: Budget) => Hooks) {
      replay ??= traces.replay(round, task)
      const { run: rerun, budget } = await replay
      const recorder = recordFrames(budget)
      const index = Number(execution.transaction.transactionIndex)
      const executed = await rerun(index, { ...watch?.(budget), ...recorder.hooks })
      recorded = recorder.tops
      return { ...executed, gasUsed: BigInt(execution.gasUsed) }
    }

    async function frame(view: Dialect, withPrecompiles = false) {
      const top = topFrame(given ? { execution, frame: given } : await traces.ofTransaction(round, execution), view)
      if (withPrecompiles && !recorded && mayRunContract(top)) await run(() => ({ entersOutOfGasCalls: true }))
      return recorded && view === 'ethereum' ? withInternalCalls(top, recorded) : top
    }

    async function measure() {
      const invocation = await traces.invocation(round, execution, task)
      const top = withReceipt(await traces.withSends(invocation, execution.transaction, round), execution)
      return { top, backtrace: invocation.error, kinds: await kindsIn(chain, top, round) }
    }

    const logs = async () => contractLogs((await chain.blocks.receipt(round, execution, dialect)).logs)
    return { location: locationOf(execution), frame, logs, run, measure }
  })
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

  async function treeOf(call: Call, { trace, exitCode, output, gasUsed }: TracedCall, dialect: Dialect) {
    const top = await traces.translate(trace, topCallOf(call), round, false)
    const whole = dialect === 'ethereum' && { gas: quantity(BLOCK_GAS_LIMIT), gasUsed: quantity(gasUsed) }
    return { ...top, exitCode, ...whole, ...(isCreate(top) && !exitCode && { output: toHex(output) }) }
  }

  function traceableOf(call: Call, traced: TracedCall | undefined): Traceable {
    let running: Promise<{ executed: Executed; tops: CallFrame[] } | undefined> | undefined

    async function interpret(watch?: (budget: Budget) => Hooks) {
      // After a call that it could not finish, its state is of no more use.
      if (reasons.interpreter) return undefined
      try {
        session ??= calls.session(round, task, overrides)
        const started = await session
        const recorder = recordFrames(started.budget)
        const hooks = { ...watch?.(started.budget), ...recorder.hooks }
        const executed = await (traced
          ? followCall(chain, round, started, call, traced, hooks)
          : started.run(call, { hooks }))
        return { executed, tops: recorder.tops }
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
      const why = hasOverrides(overrides) ? 'cannot apply overrides' : 'shows no state, opcodes or logs of a call'
      throw refusal({ ...reasons, node: new NodeUnsupported(`the node ${why}`) })
    }

    async function frame(dialect: Dialect): Promise<CallFrame> {
      const own = await interpreted()
      if (traced) {
        const top = await treeOf(call, traced, dialect)
        return withInternalCalls(top, own?.tops ?? [])
      }
      if (own) {
        const top = own.tops[0] ?? unstarted(topCallOf(call), own.executed)
        if (dialect === 'filecoin') return top
        return { ...top, gas: quantity(BLOCK_GAS_LIMIT), gasUsed: quantity(own.executed.gasUsed) }
      }
      return treeOf(call, await onNode(), dialect)
    }

    async function onNode() {
      if (sequence.length > 1)
        throw refusal({ ...reasons, node: new NodeUnsupported('the node cannot run it among other calls') })
      return calls.traceOnNode({ ...request, call, fallback: reasons.interpreter }, reasons)
    }

    /** The interpreter knows only a bound on the gas, so without an FVM the node must run it. */
    async function measure() {
      const { trace, exitCode, gasUsed, backtrace = '' } = traced ?? (await onNode())
      const top = { ...(await traces.withSends(trace, topCallOf(call), round)), exitCode, gasUsed: quantity(gasUsed) }
      return { top, backtrace, kinds: await kindsIn(chain, top, round) }
    }

    async function logs() {
      return (traced?.logs ?? (await run()).logs).map((log, index) => ({ ...log, logIndex: quantity(index) }))
    }

    return { outcome: traced, run, frame, logs, measure }
  }

  return sequence.map((call, at) => traceableOf(call, exact?.[at]))
}
