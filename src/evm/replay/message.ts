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

export async function applyImplicit(world: World, sender: Hex, traced: Traced): Promise<void> {
  await applyFromTrace(world, sender, traced)
  world.commit()
}

/** Runs `perform` between the charge of the most that a message may cost and the refund of what it did not. */
async function paying(
  stage: Stage,
  mined: Mined,
  hooks: Hooks,
  perform: (sender: Frame) => Promise<Outcome>,
): Promise<Executed> {
  const { world, block } = stage
  const { message, receipt, transaction } = mined
  const { from, to, input } = transaction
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

/** Throws HandOver where it cannot be exact. */
export const rerun = (stage: Stage, mined: Mined, hooks: Hooks): Promise<Executed> =>
  paying(stage, mined, hooks, (sender) => runChecked(sender, mined))

/** Leaves the state as a message left it, as far as that can be known. */
export async function passOver(stage: Stage, mined: Mined): Promise<void> {
  const { world, budget } = stage
  const { traced, receipt } = mined
  await paying(stage, mined, {}, async (sender) => {
    const checkpoint = world.checkpoint()
    try {
      if (traced && !receipt.exitCode && reachesContract(traced)) return await runChecked(sender, mined)
    } catch (error) {
      if (!(error instanceof HandOver)) throw error
      world.revertTo(checkpoint)
      budget.renew()
    }
    if (traced) await applyFromTrace(world, sender.address, traced)
    return exited(receipt.exitCode)
  })
}
