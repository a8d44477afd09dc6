import type { Hex } from '../codec/bytes.ts'
import { type Frame, spend } from './frame.ts'
import { HandOver, Outgrown } from './hand-over.ts'
import type { CallStart } from './hooks.ts'
import { EXIT, exited, type Outcome } from './outcome.ts'
import { CEILING } from './prices.ts'

/** The FVM allows 1,024 frames, and a create takes three. */
const MAX_DEPTH = 300
/** The FVM passes data as blocks of at most 1 MiB, some with a wrapping. */
const MAX_DATA_BYTES = 1_000_000

type Identity = Pick<Frame, 'address' | 'caller' | 'value' | 'readOnly' | 'witness'>

/** A frame under `parent`, sure of the gas that it was offered or of 63/64 of what the parent is sure of. */
export function childOf(parent: Frame, identity: Identity, offered = Number.POSITIVE_INFINITY): Frame {
  const { execution, depth, witness } = parent
  if (depth >= MAX_DEPTH) throw new HandOver(`nests over ${MAX_DEPTH} calls`)
  const available = (parent.limit - execution.ceiling) * (depth ? 63 / 64 : 1)
  // The trace of a mined message tells which frames ran out, so there is nothing to prove.
  const limit = witness ? Number.POSITIVE_INFINITY : execution.ceiling + Math.min(offered, available)
  const isRationed = parent.isRationed || offered < available
  return { execution, ...identity, depth: depth + 1, limit, isRationed, leaves: new Map(), memoryHeld: 0 }
}

function checkSize(parent: Frame, data: Uint8Array) {
  if (data.length > MAX_DATA_BYTES) throw new Outgrown(`passes over ${MAX_DATA_BYTES} bytes between contracts`)
  spend(parent, CEILING.send + data.length * CEILING.perCopiedByte)
}

/** Runs a call of any kind: shows it to the tracer, and takes its changes back if it fails. */
export async function atomically(
  parent: Frame,
  start: Omit<CallStart, 'from' | 'gas'>,
  run: () => Promise<Outcome>,
): Promise<Outcome> {
  const { execution } = parent
  const { world, hooks, gasLeft } = execution
  const checkpoint = world.checkpoint()
  checkSize(parent, start.input)
  hooks.enter?.({ ...start, input: start.input.slice(), from: parent.address, gas: gasLeft })
  const outcome = await run()
  checkSize(parent, outcome.output)
  if (outcome.exitCode) world.revertTo(checkpoint)
  if (!start.isPrecompile) forgetLeaves(parent, world.checkpoint() !== checkpoint)
  hooks.exit?.({ ...outcome, gasUsed: gasLeft - execution.gasLeft })
  return outcome
}

/** The FEVM writes its storage out before a call, and loads it anew if the call may have changed it. */
function forgetLeaves({ leaves }: Frame, mayHaveChanged: boolean) {
  for (const [leaf, use] of leaves) if (mayHaveChanged || use === 'written') leaves.delete(leaf)
}

/** Moves value between loaded accounts. Even none gives an absent one an actor. */
export function transfer(frame: Frame, from: Hex, to: Hex, value: bigint): Outcome {
  const { world, hooks } = frame.execution
  const isNew = world.current(to).kind === 'absent'
  spend(frame, (isNew ? CEILING.newActor : 0) + (value ? CEILING.transfer : 0))
  if (value > world.current(from).balance) return exited(EXIT.insufficientFunds)
  if (value) world.credit(from, -value)
  if (value || isNew) world.credit(to, value)
  if (value) hooks.transfer?.(from, to, value)
  return exited(EXIT.ok)
}

export const confirmed = ({ witness }: Frame, outcome: Outcome): Outcome => witness?.confirm(outcome) ?? outcome
