import type { ReplayVerdict } from '../../calls/replay.ts'
import type { TracedCall } from '../../calls/route.ts'
import type { TraceChain } from '../../chain/index.ts'
import { EventsNotStoredError } from '../../chain/receipts.ts'
import { toEthereumAddress, unmaskId } from '../../codec/address.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Cid } from '../../codec/cid.ts'
import { isImplicit } from '../../codec/execution-trace.ts'
import { contractLogs } from '../../codec/native-log.ts'
import type { Execution } from '../../codec/receipt.ts'
import type { Round } from '../../codec/tipset.ts'
import { absentAccount, accountKind, type StateSource, sourceOf } from '../../evm/account.ts'
import type { Budget } from '../../evm/budget.ts'
import type { Hooks } from '../../evm/hooks.ts'
import { InterpreterFallback } from '../../evm/outcome.ts'
import { type BlockContext, begin, type Call, type Executed, finish, type Session } from '../../evm/session.ts'
import { createJournaledState } from '../../evm/state.ts'
import { FvmUnsupported } from '../../fvm/index.ts'
import { CODE, RpcError } from '../../support/index.ts'
import type { Trees } from '../trees.ts'
import { type ExactFrame, type TracedSend, toTracedSend } from './cursor.ts'
import { applyImplicit, FEE_TAKERS, type ReplayedMessage, rerun, runChecked, skipMessage } from './message.ts'

interface ReplaySources extends Omit<BlockContext, 'state'> {
  chain: TraceChain
  trees: Trees
  round: Round
  /** The round's messages in the gateway's FVM. */
  inFvm(): Promise<ReplayVerdict[]>
}

export interface Replay {
  budget: Budget
  /** Runs a transaction again after all that came before it in its tipset. Indexes must ascend. */
  run(index: number, hooks?: Hooks): Promise<Executed>
}

/** The state that a tipset started from. The state that it left tells which address each new id went to. */
function priorState(chain: TraceChain, round: Round): StateSource {
  const before = sourceOf(chain, { ...round, child: round.tipset })
  const after = sourceOf(chain, round)
  return {
    ...before,
    nextId: undefined,
    async idOf(address) {
      const id = await before.idOf(address)
      if (id !== undefined || (await after.idOf(address)) === undefined) return id
      throw new InterpreterFallback('asks for the id of an actor that is new in its block')
    },
    async account(name) {
      const account = await before.account(name)
      const mayBeNew = account.kind === 'absent' && unmaskId(name) !== undefined
      return mayBeNew ? absentAccount((await after.account(name)).address) : account
    },
  }
}

const REWARDED = 'uses an actor whose balance changes with rewards that this node does not trace'

function balanceAtFirstCall({ callee, actor, subcalls }: TracedSend, name: Hex): bigint | undefined {
  if (callee?.address === name) return actor?.balance
  return subcalls.reduce<bigint | undefined>((found, call) => found ?? balanceAtFirstCall(call, name), undefined)
}

/** A place between two messages of the tipset, which only moves forward. */
function createReplayer({ chain, trees, round, block, budget, runPrecompile, inFvm }: ReplaySources) {
  const source = priorState(chain, round)
  const state = createJournaledState(source, budget)
  const context = { state, budget, runPrecompile, block: { ...block, baseFee: BigInt(round.tipset.baseFee) } }
  const kindOf = async (code: Cid) => accountKind(await chain.actors.kindOf(code, round))
  let entriesDone = 0
  let transactionsDone = 0

  let replaying: Promise<ReplayVerdict[]> | undefined

  function exactFrameOf(index: number): ExactFrame {
    async function read() {
      replaying ??= inFvm().catch((error: unknown) => {
        if (error instanceof FvmUnsupported) return []
        throw error
      })
      const replayed = (await replaying)[index]
      return replayed?.kind === 'exact' && replayed.trace ? toTracedSend(replayed.trace, kindOf) : undefined
    }
    let frame: ReturnType<ExactFrame> | undefined
    return () => {
      frame ??= read()
      return frame
    }
  }

  async function logsOf({ eventsRoot, transaction }: Execution) {
    try {
      const own = eventsRoot && (await chain.logs.of(round)).byTransaction[Number(transaction.transactionIndex)]
      return own ? contractLogs(own.logs) : []
    } catch (error) {
      if (error instanceof EventsNotStoredError) return undefined
      throw error
    }
  }

  /** Without the rewards and cron, a balance that they move is known only where a message's trace names it. */
  async function updateRewardedActors(traced: TracedSend | undefined) {
    const miners = round.tipset.miners.flatMap((miner) => toEthereumAddress(miner) ?? [])
    budget.renew()
    for (const { address } of await Promise.all([...FEE_TAKERS, ...miners].map(state.load))) {
      const balance = traced && balanceAtFirstCall(traced, address)
      state.update(
        address,
        balance === undefined ? { unknownBecause: REWARDED } : { balance, unknownBecause: undefined },
      )
    }
    state.commit()
  }

  /** A transaction that cannot be exact is passed over, so that the next can still be run. */
  return async (index: number, hooks: Hooks): Promise<Executed | InterpreterFallback> => {
    const [{ executions }, { entries, hasImplicit }] = await Promise.all([
      chain.translations.of(round),
      trees.invocations(round, index),
    ])
    if (index < transactionsDone) throw new RangeError(`transaction ${index} has been passed`)
    // Read together now, they are not waited for one by one.
    const parties = executions
      .slice(transactionsDone, index + 1)
      .flatMap(({ transaction: { from, to } }): Hex[] => (to ? [from, to] : [from]))
    await Promise.all([...new Set(parties)].map(source.account))

    for (const { frame, message, receipt } of entries.slice(entriesDone)) {
      entriesDone++
      const traced = frame && (await toTracedSend({ ...frame, exitCode: receipt.exitCode }, kindOf))
      if (isImplicit(message.from)) {
        if (traced) await applyImplicit(context, traced)
        continue
      }
      if (!hasImplicit) await updateRewardedActors(traced)
      const execution = executions[transactionsDone++] as Execution
      const mined: ReplayedMessage = {
        message,
        // The fee follows the chain's receipt. A node that executes the tipset again may count a little more or less.
        receipt: { ...receipt, gasUsed: BigInt(execution.gasUsed) },
        traced,
        exact: exactFrameOf(transactionsDone - 1),
        transaction: execution.transaction,
        logs: await logsOf(execution),
      }
      if (transactionsDone > index) return rerun(context, mined, hooks)
      await skipMessage(context, mined)
    }
    throw new InterpreterFallback("is missing from the node's trace")
  }
}

export function openReplay(parts: ReplaySources): Replay {
  let advanceTo = createReplayer(parts)

  return {
    budget: parts.budget,
    async run(index, hooks = {}) {
      const result = await advanceTo(index, hooks).catch((error: unknown) => {
        // It stopped inside a message, so its state is of no more use.
        advanceTo = createReplayer(parts)
        if (error instanceof InterpreterFallback) return error
        throw error
      })
      if (!(result instanceof InterpreterFallback)) return result
      const subject = `transaction ${index} of block ${parts.round.height}`
      throw new RpcError(CODE.invalidInput, `${subject} cannot be run again exactly, since it ${result.message}`)
    },
  }
}

/** Runs a call in the interpreter along the FVM's trace of it, which gives each GAS its value. Throws InterpreterFallback. */
export async function followCall(
  { actors }: TraceChain,
  round: Round,
  session: Session,
  call: Call,
  { trace: { frame, receipt }, logs, gasUsed, output }: TracedCall,
  hooks: Hooks,
): Promise<Executed> {
  const traced = frame && (await toTracedSend(frame, async (code) => accountKind(await actors.kindOf(code, round))))
  const sender = await begin({ ...session, hooks, gasPrice: session.block.baseFee }, call)
  if (call.to) await session.state.load(call.to)
  const outcome = await runChecked(sender, { traced, exact: async () => traced, receipt, logs })
  return { ...finish(sender, outcome), gasUsed, output }
}
