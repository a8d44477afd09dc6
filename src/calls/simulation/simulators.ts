// The two engines of a simulation: the FVM, and where there is none the interpreter with its upper bound on gas.

import { maskId } from '../../codec/address.ts'
import { type Hex, word } from '../../codec/bytes.ts'
import { ACTOR_ID } from '../../codec/fvm.ts'
import { effectiveTip, gasCharges, min } from '../../codec/gas.ts'
import { keccakHex } from '../../codec/hash.ts'
import { BLOCK_GAS_LIMIT } from '../../codec/message.ts'
import type { Budget } from '../../evm/budget.ts'
import type { BlockEnvironment } from '../../evm/environment.ts'
import type { StateOverrides } from '../../evm/overrides.ts'
import { openSession, type Session } from '../../evm/session.ts'
import type { EmittedLog } from '../../evm/state.ts'
import type { AppliedMessage, Fvm, MessageStep } from '../../fvm/index.ts'
import { WORK } from '../../limits/index.ts'
import { callStep, fvmOverrides, logOf, outcomeOf } from '../fvm.ts'
import { type Interpreter, upperBoundOf } from '../interpreter.ts'
import type { FvmPrefetcher } from '../prefetch.ts'
import { feeCapOf, type RunContext, type TransactionArgs, tipOf } from '../route.ts'
import { type Simulated, TRANSFER_LOGGER } from './block.ts'

export interface BlockToRun {
  block: BlockEnvironment
  stateOverrides: StateOverrides | undefined
  calls: readonly TransactionArgs[]
  /** Gas limits hold, and fees are paid. */
  validation: boolean
  traceTransfers: boolean
  /** Throws if a call cannot be sent by its sender, as that was just before it. */
  check(call: TransactionArgs, sender: Simulated['sender']): void
}

/** Runs blocks of calls, each on the state that the last one left. */
export interface Simulator {
  /** The real block that it starts after. */
  base: BlockEnvironment
  budget: Budget
  runBlock(block: BlockToRun): Promise<Simulated[]>
}

export type OpenSimulator = (request: RunContext) => Promise<Simulator>

const TRANSFER = keccakHex(new TextEncoder().encode('Transfer(address,address,uint256)'))

const transferLog = (from: Hex, to: Hex, value: bigint): EmittedLog => ({
  address: TRANSFER_LOGGER,
  topics: [TRANSFER, word(BigInt(from)), word(BigInt(to))],
  data: word(value),
})

function termsOf(call: TransactionArgs, validation: boolean) {
  const gasLimit = min((validation ? call.gas : undefined) ?? BLOCK_GAS_LIMIT, BLOCK_GAS_LIMIT)
  return { gasLimit, gasFeeCap: feeCapOf(call) ?? 0n, gasPremium: tipOf(call) ?? 0n }
}

const CREATORS = [ACTOR_ID.addressManager, ACTOR_ID.init].map(maskId)

/** A create passes its value through two built-in actors, which Ethereum does not see. */
function logsWithTransfers(effects: AppliedMessage['effects']): EmittedLog[] {
  let payer: Hex | undefined
  return effects.flatMap((effect, at) => {
    if (effect.kind === 'event') return logOf(effect)
    const next = effects[at + 1]
    const from = payer ?? effect.from
    payer = CREATORS.includes(effect.to) && next?.kind === 'transfer' && next.from === effect.to ? from : undefined
    return payer ? [] : transferLog(from, effect.to, effect.value)
  })
}

function stepOf(call: TransactionArgs, validation: boolean): MessageStep {
  const step = callStep(call, { nonce: call.nonce ?? 0n, ...termsOf(call, validation) })
  if (!validation) return step
  return { ...step, fees: call.gas === undefined ? 'used' : 'limit' }
}

async function interpretCall(session: Session, call: TransactionArgs, toRun: BlockToRun): Promise<Simulated> {
  const { state, block } = session
  const { validation, traceTransfers, check } = toRun
  const sender = await state.account(call.from)
  check(call, sender)
  const offer = termsOf(call, validation)
  const hooks = traceTransfers ? { transfer: (...paid: [Hex, Hex, bigint]) => state.log(transferLog(...paid)) } : {}
  const priced = { ...call, premium: effectiveTip(offer, block.baseFee) }
  const run = await session.run(priced, { hooks, gasLimit: offer.gasLimit })
  if (validation) {
    const { burnt, tip } = gasCharges({ ...offer, gasLimit: call.gas ?? run.gasUsed }, run.gasUsed, block.baseFee)
    state.credit(sender.address, -min(burnt + tip, state.current(sender.address).balance))
    state.commit()
  }
  const { exitCode, output, innerOutOfGas = false, gasUsed, logs } = run
  return { exitCode, output, innerOutOfGas, gasUsed, gasNeeded: upperBoundOf(run), logs, call, sender }
}

/** In the order in which they are tried. */
export function createSimulators(fvm: Fvm, interpreter: Interpreter, prefetch: FvmPrefetcher): OpenSimulator[] {
  const inFvm: OpenSimulator = async ({ round, task }) => {
    let [state, { block: base, budget }] = await Promise.all([fvm.stateAfter(round), interpreter.prepare(round, task)])

    async function runBlock({ block, stateOverrides, calls, validation, traceTransfers, check }: BlockToRun) {
      if (!calls.length && !stateOverrides) return []
      const overrides = { state: stateOverrides }
      const run = await state.run({
        ...fvmOverrides(block, overrides),
        messages: calls.map((call) => stepOf(call, validation)),
        wants: { changes: true },
        requester: task,
        prefetch: () => prefetch(state, round, { calls, overrides, task }),
      })
      state = run.state
      return calls.map((call, at): Simulated => {
        const applied = run.messages[at] as AppliedMessage
        const { gasUsed, gasNeeded, effects, sender } = applied
        check(call, sender)
        const logs = traceTransfers ? logsWithTransfers(effects) : effects.flatMap(logOf)
        return { ...outcomeOf(applied), gasUsed, gasNeeded, logs, call, sender }
      })
    }

    return { base, budget, runBlock }
  }

  const inInterpreter: OpenSimulator = async ({ round, task }) => {
    const start = await interpreter.session(round, task)

    async function runBlock(toRun: BlockToRun) {
      const session = await openSession({ ...start, block: toRun.block }, { state: toRun.stateOverrides })
      const simulated = []
      for (const call of toRun.calls) {
        await start.budget.pause(WORK.step)
        simulated.push(await interpretCall(session, call, toRun))
      }
      return simulated
    }

    return { base: start.block, budget: start.budget, runBlock }
  }

  return [inFvm, inInterpreter]
}
