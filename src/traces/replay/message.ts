import { maskId } from '../../codec/address.ts'
import { fromHex, type Hex } from '../../codec/bytes.ts'
import type { InvocationResult } from '../../codec/execution-trace.ts'
import { ACTOR_ID, METHOD } from '../../codec/fvm.ts'
import { effectiveTip, gasCharges } from '../../codec/gas.ts'
import type { Transaction } from '../../codec/transaction.ts'
import type { Frame } from '../../evm/frame.ts'
import type { Hooks } from '../../evm/hooks.ts'
import { exited, InterpreterFallback, type Outcome } from '../../evm/outcome.ts'
import { type BlockContext, begin, type Executed, finish, NO_MOVES } from '../../evm/session.ts'
import type { EmittedLog, JournaledState } from '../../evm/state.ts'
import { Diverged, type ExactFrame, followMessage, loadCallee, reachesContract, type TracedSend } from './cursor.ts'

const SYSTEM_ACTOR = maskId(ACTOR_ID.system)
const REWARD_ACTOR = maskId(ACTOR_ID.reward)
const BURNT_FUNDS_ACTOR = maskId(ACTOR_ID.burntFunds)
export const FEE_TAKERS = [REWARD_ACTOR, BURNT_FUNDS_ACTOR]

const AFTER_UNKNOWN =
  'uses a contract that an earlier transaction of its block changed in a way that only the node knows'

/** A message with all that the chain says of it. */
export interface ReplayedMessage extends Pick<InvocationResult, 'message' | 'receipt'> {
  /** Absent if it failed before it started. */
  traced: TracedSend | undefined
  exact: ExactFrame
  transaction: Transaction
  /** Absent where the node stores none. */
  logs: readonly EmittedLog[] | undefined
}

/** Moves the value that a frame moved. Of a contract that it called, only the balance is known afterwards. */
async function applyFromTrace(state: JournaledState, payer: Hex, traced: TracedSend): Promise<void> {
  const { exitCode, readOnly, callee, value, method, subcalls } = traced
  if (exitCode || readOnly || !callee) return
  const address = await loadCallee(state, callee)
  if (value) state.credit((await state.load(payer)).address, -value)
  if (value) state.credit(address, value)
  if (callee.kind === 'contract' && method) state.update(address, { unknownBecause: AFTER_UNKNOWN })
  for (const call of subcalls.filter(mattersToContracts)) await applyFromTrace(state, address, call)
}

/** Cron makes thousands of calls that move nothing. */
const mattersToContracts = (traced: TracedSend): boolean =>
  Boolean(traced.value) ||
  traced.method <= METHOD.construct ||
  reachesContract(traced) ||
  traced.subcalls.some(mattersToContracts)

/** A reward or cron. */
export async function applyImplicit({ state, budget }: BlockContext, traced: TracedSend): Promise<void> {
  budget.renew()
  await applyFromTrace(state, SYSTEM_ACTOR, traced)
  state.commit()
}

/** Runs `perform` between the charge of the most that a message may cost and the refund of what it did not. */
async function paying(
  context: BlockContext,
  mined: ReplayedMessage,
  hooks: Hooks,
  perform: (sender: Frame) => Promise<Outcome>,
): Promise<Executed> {
  const { state, block, budget } = context
  const { message, receipt, transaction } = mined
  const { from, to, input } = transaction
  budget.renew()
  const before = await state.load(from)
  if (to) await state.load(to)
  // One that cannot even pay for its place in the block changes nothing, not even the nonce.
  if (!receipt.gasUsed)
    return {
      ...exited(receipt.exitCode),
      gasUsed: 0n,
      maxDepth: 0,
      readsFees: false,
      complete: true,
      ...state.commit(),
    }

  const gasPrice = block.baseFee + effectiveTip(message, block.baseFee)
  const options = { ...context, hooks, gasPrice, movedPrecompiles: NO_MOVES }
  const sender = await begin(options, { from, to: to ?? undefined, value: message.value, input: fromHex(input) })
  const deposit = message.gasFeeCap * message.gasLimit
  if (before.nonce !== message.nonce || before.balance < deposit) throw new Diverged()
  state.credit(sender.address, -deposit)
  const outcome = await perform(sender)
  const { burnt, tip } = gasCharges(message, receipt.gasUsed, block.baseFee)
  state.credit(sender.address, deposit - burnt - tip)
  const executed = finish(sender, outcome)

  budget.renew()
  await Promise.all(FEE_TAKERS.map(state.load))
  state.credit(REWARD_ACTOR, tip)
  state.credit(BURNT_FUNDS_ACTOR, burnt)
  state.commit()
  return executed
}

const spell = (logs: readonly EmittedLog[]) =>
  logs.map(({ address, topics, data }) => [address, topics, data].join(' ')).join()

/** Each frame is checked against the trace as it ends, and the logs against the receipt's. */
export async function runChecked(
  sender: Frame,
  { traced, exact, receipt, logs }: Pick<ReplayedMessage, 'traced' | 'exact' | 'receipt' | 'logs'>,
): Promise<Outcome> {
  const outcome = traced ? await followMessage(sender, traced, exact) : exited(receipt.exitCode)
  if (logs && spell(logs) !== spell(sender.execution.state.logs())) throw new Diverged()
  return exited(receipt.exitCode, outcome.output)
}

/** Runs a message if `runs` and that can be exact, and else leaves the state as far as the trace tells it. */
async function apply(
  context: BlockContext,
  mined: ReplayedMessage,
  hooks: Hooks,
  runs: boolean,
): Promise<Executed | InterpreterFallback> {
  const { state, budget } = context
  const { traced, receipt } = mined
  let fallback: InterpreterFallback | undefined
  const executed = await paying(context, mined, hooks, async (sender) => {
    const checkpoint = state.checkpoint()
    try {
      if (runs) return await runChecked(sender, mined)
    } catch (error) {
      if (!(error instanceof InterpreterFallback)) throw error
      fallback = error
      state.revertTo(checkpoint)
      budget.renew()
    }
    if (traced) await applyFromTrace(state, sender.address, traced)
    return exited(receipt.exitCode)
  })
  return fallback ?? executed
}

export const rerun = (
  context: BlockContext,
  mined: ReplayedMessage,
  hooks: Hooks,
): Promise<Executed | InterpreterFallback> => apply(context, mined, hooks, true)

/** Only a message that may have changed a contract has to run. */
export async function skipMessage(context: BlockContext, mined: ReplayedMessage): Promise<void> {
  const { traced, receipt } = mined
  await apply(context, mined, {}, traced !== undefined && !receipt.exitCode && reachesContract(traced))
}
