import * as ContractAddress from 'ox/ContractAddress'
import { unmaskId } from '../codec/address.ts'
import { EMPTY, type Hex, word } from '../codec/bytes.ts'
import { EXIT } from '../codec/fvm.ts'
import { LAST_KNOWN_VERSION, SINCE } from '../codec/network-versions.ts'
import { emptyStorage, NO_CODE, withCode } from './account.ts'
import { atomically, childOf, runFrame, transfer } from './call.ts'
import { charge, type Frame, spend } from './frame.ts'
import { exited, InterpreterFallback, type Outcome } from './outcome.ts'
import { EVM_GAS, FVM_GAS } from './prices.ts'

const MAX_CODE_BYTES = 24_576
const RESERVED_FIRST_BYTE = 0xef

export interface CreateRequest {
  kind: 'CREATE' | 'CREATE2'
  to: Hex
  value: bigint
  input: Uint8Array
}

export const createAddress = (from: Hex, nonce: bigint): Hex => ContractAddress.fromCreate({ from, nonce })

export const createAddress2 = (from: Hex, salt: bigint, bytecode: Uint8Array): Hex =>
  ContractAddress.fromCreate2({ from, salt: word(salt), bytecode })

async function construct(frame: Frame, initcode: Uint8Array): Promise<Outcome> {
  const { execution, address, caller, value } = frame
  const { state } = execution
  spend(frame, FVM_GAS.deployment + initcode.length * (FVM_GAS.perCodeByte + 2 * FVM_GAS.perHashedByte))
  if (value > state.current(caller).balance) return exited(EXIT.insufficientFunds)
  // A placeholder keeps its balance, and a destroyed contract comes back to life.
  const { kind } = await state.account(address)
  if (kind !== 'absent' && kind !== 'placeholder' && kind !== 'destroyed') return exited(EXIT.forbidden)
  state.update(address, { kind: 'contract', nonce: 1n, ...NO_CODE, ...emptyStorage() })
  transfer(frame, caller, address, value)

  const outcome = await execution.interpret(frame, { bytes: initcode }, EMPTY)
  const code = outcome.output
  if (outcome.exitCode) return outcome
  if (code.length > MAX_CODE_BYTES || code[0] === RESERVED_FIRST_BYTE) return exited(EXIT.illegalArgument)
  spend(frame, code.length * FVM_GAS.perDeployedByte)
  charge(execution, code.length * EVM_GAS.perDeployedByte)
  execution.budget.hold(code.length)
  state.update(address, withCode(code))
  return outcome
}

export async function create(parent: Frame, request: CreateRequest): Promise<Outcome> {
  const { to, value, input } = request
  const trace = parent.trace?.next()
  const frame = childOf(parent, { address: to, caller: parent.address, value, readOnly: false, trace })
  return atomically(parent, { ...request, isPrecompile: false }, () => runFrame(frame, () => construct(frame, input)))
}

/** As on Ethereum before Cancun, except that a contract that names itself keeps its balance. */
export async function selfDestruct(frame: Frame, beneficiary: Hex): Promise<Outcome> {
  const { state, networkVersion: version } = frame.execution
  if (version < SINCE.lifecycleFixes || version > LAST_KNOWN_VERSION) {
    throw new InterpreterFallback(`destroys a contract under network version ${version}`)
  }
  const { address, kind } = await state.account(beneficiary)
  const value = state.current(frame.address).balance
  spend(frame, FVM_GAS.lookUp + FVM_GAS.stateWrite)
  return atomically(
    frame,
    { kind: 'SELFDESTRUCT', to: address, value, input: EMPTY, isPrecompile: false },
    async () => {
      if (kind === 'absent' && unmaskId(beneficiary) !== undefined) return exited(EXIT.selfDestructFailed)
      state.markSelfDestructed(frame.address)
      return transfer(frame, frame.address, address, value)
    },
  )
}
