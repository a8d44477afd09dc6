import { unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { EXIT } from '../codec/fvm.ts'
import { type Account, isEvmActor } from './account.ts'
import { type Frame, filecoinGasLeft, spend } from './frame.ts'
import type { CallStart } from './hooks.ts'
import { BudgetExceeded, exited, InterpreterFallback, type Outcome } from './outcome.ts'
import { FVM_GAS, INVOCATION_FLOOR } from './prices.ts'
import { emptyNodeCache } from './storage-gas.ts'

/** The FVM allows 1,024 frames, and a create takes three. */
const MAX_DEPTH = 300
/** The FVM passes data as blocks of at most 1 MiB, some with a wrapping. */
const MAX_DATA_BYTES = 1_000_000

type FrameIdentity = Pick<Frame, 'address' | 'caller' | 'value' | 'readOnly' | 'trace'>

/** A frame under `parent`, with the gas that it was offered or 63/64 of what the parent has left. */
export function childOf(parent: Frame, identity: FrameIdentity, offered = Infinity): Frame {
  const { execution, depth, trace } = parent
  if (depth >= MAX_DEPTH) throw new InterpreterFallback(`nests over ${MAX_DEPTH} calls`)
  execution.maxDepth = Math.max(execution.maxDepth, depth)
  const available = filecoinGasLeft(parent) * (depth ? 63 / 64 : 1)
  // A trace tells which frames ran out, so there is nothing to prove.
  const limit = trace ? Infinity : execution.filecoinGas + Math.min(offered, available)
  const hasFixedGas = parent.hasFixedGas || offered < available
  return { execution, ...identity, depth: depth + 1, limit, hasFixedGas, nodes: emptyNodeCache() }
}

function checkSize(parent: Frame, data: Uint8Array) {
  if (data.length > MAX_DATA_BYTES) throw new BudgetExceeded(`passes over ${MAX_DATA_BYTES} bytes between contracts`)
  spend(parent, FVM_GAS.send + data.length * FVM_GAS.perCopiedByte)
}

/** Runs a call of any kind: shows it to the tracer, and takes its changes back if it fails. */
export async function atomically(
  parent: Frame,
  start: Omit<CallStart, 'from' | 'gas'>,
  run: () => Promise<Outcome>,
): Promise<Outcome> {
  const { execution } = parent
  const { state, hooks, filecoinGas } = execution
  const checkpoint = state.checkpoint()
  const gas = filecoinGasLeft(parent)
  checkSize(parent, start.input)
  hooks.enter?.({ ...start, input: start.input.slice(), from: parent.address, gas })
  const outcome = await run()
  checkSize(parent, outcome.output)
  if (outcome.exitCode) state.revertTo(checkpoint)
  // The FEVM writes its storage out before a call, and loads it anew if the call has changed it.
  parent.nodes.dirty.clear()
  if (parent.depth && state.checkpoint() !== checkpoint) {
    parent.nodes.loaded.clear()
    spend(parent, FVM_GAS.stateRead)
  }
  hooks.exit?.({ ...outcome, gasUsed: execution.filecoinGas - filecoinGas })
  return outcome
}

/** Moves value between loaded accounts. Even none gives an absent one an actor. */
export function transfer(frame: Frame, from: Hex, to: Hex, value: bigint): Outcome {
  const { state, hooks } = frame.execution
  const isNew = state.current(to).kind === 'absent'
  spend(frame, (isNew ? FVM_GAS.newActor : 0) + (value ? FVM_GAS.transfer : 0))
  if (value > state.current(from).balance) return exited(EXIT.insufficientFunds)
  if (value) state.credit(from, -value)
  if (value || isNew) state.credit(to, value)
  if (value) hooks.transfer?.(from, to, value)
  return exited(EXIT.ok)
}

/** Runs a frame's code, along the FVM's trace of it if there is one. */
export async function runFrame(frame: Frame, interpret: () => Promise<Outcome>): Promise<Outcome> {
  if (frame.trace) return frame.trace.run(frame, interpret)
  const outcome = await interpret()
  const innerOutOfGas = frame.calleeLackedGas && outcome.exitCode === EXIT.reverted && !outcome.output.length
  return innerOutOfGas ? { ...outcome, innerOutOfGas } : outcome
}

export type SubcallKind = 'CALL' | 'STATICCALL' | 'DELEGATECALL'

export interface SubcallRequest {
  kind: SubcallKind
  to: Hex
  value: bigint
  input: Uint8Array
  /** The Filecoin gas that the caller offers. */
  gas: bigint
}

async function runCode(owner: Account, frame: Frame, input: Uint8Array): Promise<Outcome> {
  if (owner.kind === 'native') throw new InterpreterFallback('calls a built-in actor')
  spend(frame, FVM_GAS.invocation)
  if (!isEvmActor(owner)) return exited(EXIT.ok)
  const bytes = await frame.execution.state.code(owner)
  spend(frame, FVM_GAS.contract + FVM_GAS.stateRead + bytes.length * FVM_GAS.perCodeByte)
  return frame.execution.interpret(frame, { bytes, hash: owner.codeHash }, input)
}

/** CALL, STATICCALL, or a message to an address. */
export async function call(parent: Frame, { kind, to, value, input, gas }: SubcallRequest): Promise<Outcome> {
  const target = await parent.execution.state.account(to)
  const readOnly = parent.readOnly || kind === 'STATICCALL'
  const trace = parent.trace?.next()
  const frame = childOf(
    parent,
    { address: target.address, caller: parent.address, value, readOnly, trace },
    Number(gas),
  )
  const isUnusedId = target.kind === 'absent' && unmaskId(to) !== undefined

  return atomically(parent, { kind, to: target.address, value, input, isPrecompile: false }, async () => {
    // The FVM makes no actor in a static call, and a contract is told that the call succeeded.
    if (target.kind === 'absent' && readOnly && !isUnusedId) return exited(EXIT.ok)
    if (gas < INVOCATION_FLOOR && !isUnusedId) return runOutOfGas(parent)
    spend(frame, FVM_GAS.lookUp)
    if (trace && target.kind === 'native') return trace.play(frame)
    // Nor can it make one for an id. A contract is told the same, and keeps the value.
    if (isUnusedId && trace?.hasRunOutOfGas) return exited(EXIT.outOfGas)
    if (isUnusedId) return exited(parent.depth ? EXIT.ok : EXIT.invalidReceiver)
    return runFrame(frame, async () => {
      const paid = transfer(frame, parent.address, target.address, value)
      return paid.exitCode ? paid : runCode(target, frame, input)
    })
  })
}

export async function delegate(parent: Frame, { kind, to, input, gas }: SubcallRequest): Promise<Outcome> {
  const owner = await parent.execution.state.account(to)
  const { address, caller, value, readOnly } = parent
  spend(parent, FVM_GAS.lookUp + FVM_GAS.invocation + FVM_GAS.contract)

  return atomically(parent, { kind, to: owner.address, value, input, isPrecompile: false }, async () => {
    if (owner.kind !== 'contract') return exited(owner.kind === 'native' ? EXIT.unhandledMessage : EXIT.ok)
    const trace = parent.trace?.next()
    if (gas < INVOCATION_FLOOR) return runOutOfGas(parent)
    const frame = childOf(parent, { address, caller, value, readOnly, trace }, Number(gas))
    return runFrame(frame, () => runCode(owner, frame, input))
  })
}

function runOutOfGas(parent: Frame): Outcome {
  spend(parent, Number(INVOCATION_FLOOR))
  return exited(EXIT.outOfGas)
}
