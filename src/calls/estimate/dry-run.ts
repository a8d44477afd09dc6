import type { Round } from '../../codec/tipset.ts'
import { FallbackToNode } from '../../evm/fallback.ts'
import type { Outcome } from '../../evm/outcome.ts'
import type { Overrides } from '../../evm/overrides.ts'
import { headroomAt } from '../../evm/prices.ts'
import type { Call, Executed } from '../../evm/session.ts'
import type { Evm } from '../index.ts'
import { type Measured, measured, search, toPassOn } from './measure.ts'

/** A call that has run in the gateway. That shows that more or less gas would not change its course. */
export interface DryRun extends Executed {
  /** How many calls lie within one another below the first. */
  depth: number
}

export interface DryRunOptions {
  /** Calls to run first. */
  earlier?: readonly Call[] | undefined
  overrides?: Overrides
}

/** Up to this depth what the calls keep back is at most 14%, and is bounded without a trace. */
export const SHALLOW = 8

export const hasRun = (run: DryRun | FallbackToNode | undefined): run is DryRun =>
  run !== undefined && !(run instanceof FallbackToNode)

/** Runs a call in the gateway, or gives the reason why only the node can. */
export async function tryDryRun(
  evm: Evm,
  call: Call,
  round: Round,
  { earlier = [], overrides }: DryRunOptions = {},
): Promise<DryRun | FallbackToNode> {
  let open = 0
  let depth = 0
  const hooks = {
    enter() {
      depth = Math.max(depth, open++)
    },
    exit() {
      open--
    },
  }
  try {
    const session = await evm.session(round, overrides)
    for (const other of earlier) await session.run(other)
    return { ...(await session.run(call, hooks)), depth }
  } catch (error) {
    if (error instanceof FallbackToNode) return error
    throw error
  }
}

/** Whether another run succeeded with the same work, by its EVM gas. */
export const takesSameCourse = (own: DryRun, other: DryRun | FallbackToNode): boolean =>
  hasRun(other) && !other.exitCode && other.gasUsed === own.gasUsed

/** A limit from what the node says that the call uses, with a bound on what its calls keep back. */
export const afterUsing = (used: bigint, { depth }: DryRun): Measured => measured(used, toPassOn(used, depth))

/** The most that the FVM could need for the gateway's run. */
export const upperBoundOf = ({ filecoinGas, depth }: DryRun): Measured =>
  measured(toPassOn(BigInt(Math.ceil(filecoinGas)), depth))

/**
 * A limit for a call that only the gateway can run, and whose course may depend on its gas. The least that works with
 * estimated gas is scaled up to the gateway's bound, which leaves the call at least as much at every point.
 */
export async function bySimulation(
  evm: Evm,
  call: Call,
  round: Round,
  { earlier = [], overrides }: DryRunOptions,
): Promise<Measured | Outcome> {
  async function run(gasLimit?: bigint) {
    const session = await evm.session(round, overrides)
    for (const other of earlier) await session.simulate(other)
    return { ...(await session.simulate(call, {}, gasLimit)), version: await session.block.networkVersion() }
  }
  const ample = await run()
  if (ample.exitCode) return ample
  const need = await search(toPassOn(BigInt(Math.ceil(ample.filecoinGas)), SHALLOW), run)
  return measured(need * BigInt(headroomAt(ample.version)))
}
