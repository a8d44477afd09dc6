import type { Hex } from '../codec/bytes.ts'
import { BudgetExceeded, FallbackToNode } from './fallback.ts'
import { type Frame, spend } from './frame.ts'
import type { CallStart } from './hooks.ts'
import { EXIT, exited, type Outcome } from './outcome.ts'
import { GAS_BOUND } from './prices.ts'

/** The FVM allows 1,024 frames, and a create takes three. */
const MAX_DEPTH = 300
/** The FVM passes data as blocks of at most 1 MiB, some with a wrapping. */
const MAX_DATA_BYTES = 1_000_000

type FrameIdentity = Pick<Frame, 'address' | 'caller' | 'value' | 'readOnly' | 'trace'>

/** A frame under `parent`, sure of the gas that it was offered or of 63/64 of what the parent is sure of. */
export function childOf(parent: Frame, identity: FrameIdentity, offered = Number.POSITIVE_INFINITY): Frame {
  const { execution, depth, trace } = parent
  if (depth >= MAX_DEPTH) throw new FallbackToNode(`nests over ${MAX_DEPTH} calls`)
  const available = (parent.limit - execution.gasUpperBound) * (depth ? 63 / 64 : 1)
  // The trace of a mined message tells which frames ran out, so there is nothing to prove.
  const limit = trace ? Number.POSITIVE_INFINITY : execution.gasUpperBound + Math.min(offered, available)
  const hasFixedGas = parent.hasFixedGas || offered < available
  return { execution, ...identity, depth: depth + 1, limit, hasFixedGas, leaves: new Map(), memoryHeld: 0 }
}

function checkSize(parent: Frame, data: Uint8Array) {
  if (data.length > MAX_DATA_BYTES) throw new BudgetExceeded(`passes over ${MAX_DATA_BYTES} bytes between contracts`)
  spend(parent, GAS_BOUND.send + data.length * GAS_BOUND.perCopiedByte)
}

/** Runs a call of any kind: shows it to the tracer, and takes its changes back if it fails. */
export async function atomically(
  parent: Frame,
  start: Omit<CallStart, 'from' | 'gas'>,
  run: () => Promise<Outcome>,
): Promise<Outcome> {
  const { execution } = parent
  const { state, hooks, gasLeft } = execution
  const checkpoint = state.checkpoint()
  checkSize(parent, start.input)
  hooks.enter?.({ ...start, input: start.input.slice(), from: parent.address, gas: gasLeft })
  const outcome = await run()
  checkSize(parent, outcome.output)
  if (outcome.exitCode) state.revertTo(checkpoint)
  if (!start.isPrecompile) forgetLeaves(parent, state.checkpoint() !== checkpoint)
  hooks.exit?.({ ...outcome, gasUsed: gasLeft - execution.gasLeft })
  return outcome
}

/** The FEVM writes its storage out before a call, and loads it anew if the call may have changed it. */
function forgetLeaves({ leaves }: Frame, mayHaveChanged: boolean) {
  for (const [leaf, use] of leaves) if (mayHaveChanged || use === 'written') leaves.delete(leaf)
}

/** Moves value between loaded accounts. Even none gives an absent one an actor. */
export function transfer(frame: Frame, from: Hex, to: Hex, value: bigint): Outcome {
  const { state, hooks } = frame.execution
  const isNew = state.current(to).kind === 'absent'
  spend(frame, (isNew ? GAS_BOUND.newActor : 0) + (value ? GAS_BOUND.transfer : 0))
  if (value > state.current(from).balance) return exited(EXIT.insufficientFunds)
  if (value) state.credit(from, -value)
  if (value || isNew) state.credit(to, value)
  if (value) hooks.transfer?.(from, to, value)
  return exited(EXIT.ok)
}

export const checkAgainstTrace = ({ trace }: Frame, outcome: Outcome): Outcome => trace?.check(outcome) ?? outcome
