// Where a message's Filecoin gas went: its tree of calls, with each frame's own gas by cause.

import { revertReason } from '../../calls/errors.ts'
import { methodName } from '../../codec/actor-methods.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { ExecutionTrace } from '../../codec/execution-trace.ts'
import { EXIT, METHOD } from '../../codec/fvm.ts'
import { GAS_CAUSES, type GasByCause, noGas } from '../../codec/gas.ts'
import { type CallFrame, errorOf, type FrameType, hasReverted, isCreate, SELECTOR_LENGTH } from '../call-frame.ts'

export interface ProfileFrame {
  type: FrameType
  from: Hex
  to?: Hex | undefined
  value: Hex
  /** The kind of a built-in actor, and the name or else the number of a native method. */
  actor?: string | undefined
  method?: string | undefined
  selector?: Hex | undefined
  error?: string | undefined
  revertReason?: string | undefined
  /** With that of its calls. */
  gasUsed: number
  ownGas: GasByCause
  calls: ProfileFrame[]
}

export interface GasProfile extends ProfileFrame {
  /** The sum of every frame's own gas. */
  totalGas: GasByCause
  backtrace?: string[] | undefined
}

/** A message that the FVM has run. */
export interface Measured {
  /** Each frame has its `send`, and the top one has the gas and the exit code of the whole message. */
  top: CallFrame
  /** The FVM's account of a failure. */
  backtrace: string
  /** The manifest's name for each built-in actor that was called. */
  kinds: ReadonlyMap<Hex, string | undefined>
}

const sum = (amounts: number[]) => amounts.reduce((total, amount) => total + amount, 0)

function add(total: GasByCause, gas: GasByCause) {
  for (const cause of GAS_CAUSES) total[cause] += gas[cause]
}

/** A frame's send, and those that no frame shows: the actors that carry a create, and questions for a contract's code. */
function ownSends({ send, calls }: CallFrame): ExecutionTrace[] {
  const shown = new Set(calls.map((call) => call.send))
  const sends = send ? [send] : []
  for (const { subcalls } of sends) for (const subcall of subcalls) if (!shown.has(subcall)) sends.push(subcall)
  return sends
}

/** A trace rounds each charge up, and lists in full the last one, which could not be paid. Both are taken off again. */
function ownGasOf(frame: CallFrame): GasByCause {
  const own = Math.max(0, Number(frame.gasUsed) - sum(frame.calls.map(({ gasUsed }) => Number(gasUsed))))
  const sends = ownSends(frame)
  const gas = noGas()
  for (const { charges } of sends) add(gas, charges.byCause)
  for (const cause of GAS_CAUSES) gas[cause] = Math.min(Math.ceil(gas[cause]), own)
  const unpaid = sends.findLast(({ exitCode }) => exitCode === EXIT.outOfGas)?.charges.lastCause

  let excess = sum(Object.values(gas)) - own
  for (const cause of [unpaid ?? 'computation', 'computation', ...GAS_CAUSES] as const) {
    const cut = Math.max(0, Math.min(excess, gas[cause]))
    gas[cause] -= cut
    excess -= cut
  }
  // Only the message's place on the chain is charged outside every frame.
  gas.message -= excess
  return gas
}

function nameOf(frame: CallFrame, kinds: Measured['kinds']): Pick<ProfileFrame, 'actor' | 'method' | 'selector'> {
  const { type, to, input, isNative, send } = frame
  const actor = isNative && to ? kinds.get(to) : undefined
  if (!send || isCreate(frame) || type === 'SELFDESTRUCT') return { actor }
  if (!isNative && (type === 'DELEGATECALL' || send.method === METHOD.evm.invokeContract))
    return input.length < SELECTOR_LENGTH ? {} : { selector: input.slice(0, SELECTOR_LENGTH) as Hex }
  return { actor, method: methodName(actor, send.method) ?? String(send.method) }
}

/** Only the FVM's own lines, since a node may add anything around them. */
const linesOf = (backtrace: string): string[] =>
  backtrace.split('\n').filter((line) => /^(\d+: |--> caused by: )/.test(line))

export function gasProfile({ top, backtrace, kinds }: Measured): GasProfile {
  const totalGas = noGas()

  function visit(frame: CallFrame): ProfileFrame {
    const { type, from, to, value, output } = frame
    const ownGas = ownGasOf(frame)
    add(totalGas, ownGas)
    return {
      type,
      from,
      to,
      value,
      ...nameOf(frame, kinds),
      ...errorOf(frame, 'geth'),
      revertReason: hasReverted(frame) ? revertReason(output) : undefined,
      gasUsed: Number(frame.gasUsed),
      ownGas,
      calls: frame.calls.map(visit),
    }
  }

  const { calls, ...first } = visit(top)
  return { ...first, totalGas, backtrace: top.exitCode ? linesOf(backtrace) : undefined, calls }
}
