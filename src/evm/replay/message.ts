import { maskId } from '../../codec/address.ts'
import { fromHex, type Hex } from '../../codec/bytes.ts'
import { gasCharges, max, min } from '../../codec/gas.ts'
import type { Invocation } from '../../codec/trace/invocation.ts'
import type { Transaction } from '../../codec/transaction.ts'
import { begin, type Executed, finish, type Scene } from '../execute.ts'
import type { Frame } from '../frame.ts'
import { HandOver } from '../hand-over.ts'
import type { Hooks } from '../hooks.ts'
import { exited, type Outcome } from '../outcome.ts'
import type { EmittedLog, World } from '../world.ts'
import { reachesContract, type Traced } from './traced.ts'
import { followMessage, meet, strayed } from './witness.ts'

const SYSTEM_ACTOR = maskId(0)
const REWARD_ACTOR = maskId(2)
const BURNT_FUNDS_ACTOR = maskId(99)
export const FEE_TAKERS = [REWARD_ACTOR, BURNT_FUNDS_ACTOR]

const AFTER_UNKNOWN =
  'uses a contract that an earlier transaction of its block changed in a way that only the node knows'

/** A message with all that the chain says of it. */
export interface Mined extends Pick<Invocation, 'message' | 'receipt'> {
  /** Absent if it failed before it started. */
  traced: Traced | undefined
  transaction: Transaction
  /** Absent where the node stores none. */
  logs: readonly EmittedLog[] | undefined
}

type Stage = Pick<Scene, 'world' | 'block' | 'budget'>

/** Moves the value that a frame moved. Of a contract that it called, only the balance is known afterwards. */
async function applyFromTrace(world: World, payer: Hex, traced: Traced): Promise<void> {
  const { exitCode, readOnly, callee, value, method, calls } = traced
  if (exitCode || readOnly || !callee) return
  const address = await meet(world, callee)
  if (value) world.credit((await world.load(payer)).address, -value)
  if (value) world.credit(address, value)
  if (callee.kind === 'contract' && method) world.update(address, { doubt: AFTER_UNKNOWN })
  for (const call of calls.filter(mattersToContracts)) await applyFromTrace(world, address, call)
}

/** Cron makes thousands of calls that move nothing. */
const mattersToContracts = (traced: Traced): boolean =>
  Boolean(traced.value) || traced.method <= 1n || reachesContract(traced) || traced.calls.some(mattersToContracts)

/** A reward or cron. */
export async function applyImplicit({ world, budget }: Stage, traced: Traced): Promise<void> {
  budget.renew()
  await applyFromTrace(world, SYSTEM_ACTOR, traced)
  world.commit()
}

/** Runs `perform` between the charge of the most that a message may cost and the refund of what it did not. */
async function paying(
  stage: Stage,
  mined: Mined,
  hooks: Hooks,
  perform: (sender: Frame) => Promise<Outcome>,
): Promise<Executed> {
  const { world, block, budget } = stage
  const { message, receipt, transaction } = mined
  const { from, to, input } = transaction
  budget.renew()
  const before = await world.load(from)
  if (to) await world.load(to)
  // One that cannot even pay for its place in the block changes nothing, not even the nonce.
  if (!receipt.gasUsed)
    return { ...exited(receipt.exitCode), gasUsed: 0n, ceiling: 0, complete: true, ...world.commit() }

  const gasPrice = block.baseFee + max(0n, min(message.gasPremium, message.gasFeeCap - block.baseFee))
  const scene = { ...stage, hooks, gasPrice, movedPrecompiles: new Map() }
  const sender = await begin(scene, { from, to: to ?? undefined, value: message.value, input: fromHex(input) })
  const deposit = message.gasFeeCap * message.gasLimit
  if (before.nonce !== message.nonce || before.balance < deposit) throw strayed()
  world.credit(sender.address, -deposit)
  const outcome = await perform(sender)
  const { burnt, tip } = gasCharges(message, receipt.gasUsed, block.baseFee)
  world.credit(sender.address, deposit - burnt - tip)
  const executed = finish(sender, outcome)

  budget.renew()
  await Promise.all(FEE_TAKERS.map(world.load))
  world.credit(REWARD_ACTOR, tip)
  world.credit(BURNT_FUNDS_ACTOR, burnt)
  world.commit()
  return executed
}

const spell = (logs: readonly EmittedLog[]) =>
  logs.map(({ address, topics, data }) => [address, topics, data].join(' ')).join()

/** Each frame is checked against the trace as it ends, and the logs against the receipt's. */
async function runChecked(sender: Frame, { traced, receipt, logs }: Mined): Promise<Outcome> {
  const outcome = traced ? await followMessage(sender, traced) : exited(receipt.exitCode)
  if (logs && spell(logs) !== spell(sender.execution.world.logs())) throw strayed()
  return exited(receipt.exitCode, outcome.output)
}

/** Runs a message if `runs` and that can be exact, and else leaves the state as far as the trace tells it. */
async function apply(stage: Stage, mined: Mined, hooks: Hooks, runs: boolean): Promise<Executed | HandOver> {
  const { world, budget } = stage
  const { traced, receipt } = mined
  let handOver: HandOver | undefined
  const executed = await paying(stage, mined, hooks, async (sender) => {
    const checkpoint = world.checkpoint()
    try {
      if (runs) return await runChecked(sender, mined)
    } catch (error) {
      if (!(error instanceof HandOver)) throw error
      handOver = error
      world.revertTo(checkpoint)
      budget.renew()
    }
    if (traced) await applyFromTrace(world, sender.address, traced)
    return exited(receipt.exitCode)
  })
  return handOver ?? executed
}

export const rerun = (stage: Stage, mined: Mined, hooks: Hooks): Promise<Executed | HandOver> =>
  apply(stage, mined, hooks, true)

/** Only a message that may have changed a contract has to run. */
export async function passOver(stage: Stage, mined: Mined): Promise<void> {
  const { traced, receipt } = mined
  await apply(stage, mined, {}, traced !== undefined && !receipt.exitCode && reachesContract(traced))
}
