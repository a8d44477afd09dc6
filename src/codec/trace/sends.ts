import { CODEC } from '../cbor.ts'
import type { ExecutionTrace } from '../execution-trace.ts'

// Reads from a contract's gas charges what the FVM's trace does not say outright. See `Charges`.

const leavesCharges = ({ paramsCodec, returned, exitCode }: ExecutionTrace) =>
  paramsCodec !== CODEC.none || returned.length > 0 || exitCode === 0

/**
 * The send by which a contract destroyed itself. A transfer through Filecoin's precompile is of method 0 too, but the
 * contract then loads its state again, which makes that send a seen one.
 */
export function selfDestructTransferOf({ subcalls, charges }: ExecutionTrace): ExecutionTrace | undefined {
  const last = subcalls.at(-1)
  if (!charges.sweeps || last?.method !== 0n || last.exitCode || last.paramsCodec !== CODEC.none) return undefined
  return charges.seenSends < subcalls.filter(leavesCharges).length ? last : undefined
}

/** For each event of a contract, how many of its subcalls came before. */
export function sendsBeforeEvents({ subcalls, charges }: ExecutionTrace): number[] {
  const seen = subcalls.flatMap((subcall, at) => (leavesCharges(subcall) ? at : []))
  return charges.events.map(([seenSends, mayFollowUnseen]) => {
    if (mayFollowUnseen) return seen[seenSends] ?? subcalls.length
    return seenSends && (seen[seenSends - 1] ?? subcalls.length - 1) + 1
  })
}

/** The gas of a frame and all under it. A charge that could not be paid is listed in full, hence the limit. */
export function gasWithSubcalls(frame: ExecutionTrace, known: Map<ExecutionTrace, bigint>): bigint {
  let gas = known.get(frame)
  if (gas !== undefined) return gas
  gas = BigInt(frame.charges.gas)
  for (const subcall of frame.subcalls) gas += gasWithSubcalls(subcall, known)
  if (frame.gasLimit && gas > frame.gasLimit) gas = frame.gasLimit
  known.set(frame, gas)
  return gas
}
