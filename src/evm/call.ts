import { unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Account } from './account.ts'
import { atomically, checkAgainstTrace, childOf, transfer } from './child.ts'
import { FallbackToNode } from './fallback.ts'
import { type Frame, spend } from './frame.ts'
import { EXIT, exited, type Outcome } from './outcome.ts'
import { GAS_BOUND, INVOCATION_FLOOR } from './prices.ts'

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
  spend(frame, GAS_BOUND.invocation)
  if (owner.kind !== 'contract' && owner.kind !== 'destroyed') return exited(EXIT.ok)
  const bytes = await owner.code()
  spend(frame, GAS_BOUND.contract + bytes.length * GAS_BOUND.perCodeByte)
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
    const outOfGas = trace?.outOfGasResult(frame)
    if (outOfGas) return outOfGas
    spend(frame, GAS_BOUND.lookUp)
    // Nor can it make one for an id. A contract is told the same, and keeps the value.
    if (isUnusedId) return exited(parent.depth ? EXIT.ok : EXIT.invalidReceiver)
    if (target.kind === 'native')
      return trace?.play(frame) ?? Promise.reject(new FallbackToNode('calls a built-in actor'))
    const paid = transfer(frame, parent.address, target.address, value)
    return checkAgainstTrace(frame, paid.exitCode ? paid : await runCode(target, frame, input))
  })
}

export async function delegate(parent: Frame, { kind, to, input, gas }: SubcallRequest): Promise<Outcome> {
  const owner = await parent.execution.state.account(to)
  const { address, caller, value, readOnly } = parent
  spend(parent, GAS_BOUND.lookUp + GAS_BOUND.invocation + GAS_BOUND.contract)

  return atomically(parent, { kind, to: owner.address, value, input, isPrecompile: false }, async () => {
    if (owner.kind !== 'contract') return exited(owner.kind === 'native' ? EXIT.unhandledMessage : EXIT.ok)
    const trace = parent.trace?.next()
    if (gas < INVOCATION_FLOOR) return runOutOfGas(parent)
    const frame = childOf(parent, { address, caller, value, readOnly, trace }, Number(gas))
    return trace?.outOfGasResult(frame) ?? checkAgainstTrace(frame, await runCode(owner, frame, input))
  })
}

function runOutOfGas(parent: Frame): Outcome {
  spend(parent, Number(INVOCATION_FLOOR))
  return exited(EXIT.outOfGas)
}
