import { unmaskId } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Account } from './account.ts'
import { atomically, childOf, confirmed, transfer } from './child.ts'
import { type Frame, spend } from './frame.ts'
import { HandOver } from './hand-over.ts'
import { EXIT, exited, type Outcome } from './outcome.ts'
import { CEILING, INVOCATION_FLOOR } from './prices.ts'

export type CallKind = 'CALL' | 'STATICCALL' | 'DELEGATECALL'

export interface CallRequest {
  kind: CallKind
  to: Hex
  value: bigint
  input: Uint8Array
  /** The Filecoin gas that the caller offers. */
  gas: bigint
}

async function runCodeOf(owner: Account, frame: Frame, input: Uint8Array): Promise<Outcome> {
  spend(frame, CEILING.invocation)
  if (owner.kind !== 'contract' && owner.kind !== 'destroyed') return exited(EXIT.ok)
  const bytes = await owner.code()
  spend(frame, CEILING.contract + bytes.length * CEILING.perCodeByte)
  return frame.execution.interpret(frame, { bytes, hash: owner.codeHash }, input)
}

/** CALL, STATICCALL, or a message to an address. */
export async function call(parent: Frame, { kind, to, value, input, gas }: CallRequest): Promise<Outcome> {
  const target = await parent.execution.world.account(to)
  const readOnly = parent.readOnly || kind === 'STATICCALL'
  const witness = parent.witness?.next()
  const frame = childOf(
    parent,
    { address: target.address, caller: parent.address, value, readOnly, witness },
    Number(gas),
  )
  const isUnusedId = target.kind === 'absent' && unmaskId(to) !== undefined

  return atomically(parent, { kind, to: target.address, value, input, isPrecompile: false }, async () => {
    // The FVM makes no actor in a static call, and a contract is told that the call succeeded.
    if (target.kind === 'absent' && readOnly && !isUnusedId) return exited(EXIT.ok)
    if (gas < INVOCATION_FLOOR && !isUnusedId) return starve(parent)
    const starved = witness?.starved(frame)
    if (starved) return starved
    spend(frame, CEILING.lookUp)
    // Nor can it make one for an id. A contract is told the same, and keeps the value.
    if (isUnusedId) return exited(parent.depth ? EXIT.ok : EXIT.invalidReceiver)
    if (target.kind === 'native') return witness?.play(frame) ?? Promise.reject(new HandOver('calls a built-in actor'))
    const paid = transfer(frame, parent.address, target.address, value)
    return confirmed(frame, paid.exitCode ? paid : await runCodeOf(target, frame, input))
  })
}

export async function delegate(parent: Frame, { kind, to, input, gas }: CallRequest): Promise<Outcome> {
  const owner = await parent.execution.world.account(to)
  const { address, caller, value, readOnly } = parent
  spend(parent, CEILING.lookUp + CEILING.invocation + CEILING.contract)

  return atomically(parent, { kind, to: owner.address, value, input, isPrecompile: false }, async () => {
    if (owner.kind !== 'contract') return exited(owner.kind === 'native' ? EXIT.unhandledMessage : EXIT.ok)
    const witness = parent.witness?.next()
    if (gas < INVOCATION_FLOOR) return starve(parent)
    const frame = childOf(parent, { address, caller, value, readOnly, witness }, Number(gas))
    return witness?.starved(frame) ?? confirmed(frame, await runCodeOf(owner, frame, input))
  })
}

function starve(parent: Frame): Outcome {
  spend(parent, Number(INVOCATION_FLOOR))
  return exited(EXIT.outOfGas)
}
