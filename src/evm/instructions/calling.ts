// Instructions that start a frame, or pay a beneficiary.

import { EMPTY } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { SINCE } from '../../codec/network-versions.ts'
import * as calls from '../call.ts'
import * as creates from '../create.ts'
import { charge } from '../frame.ts'
import { type Machine, type Operation, region, settle } from '../interpreter/machine.ts'
import { exited, InterpreterFallback } from '../outcome.ts'
import { callPrecompile, isReserved } from '../precompiles/index.ts'
import { EVM_GAS, words } from '../prices.ts'
import { access, requireWritable, toAddress } from './state.ts'

/** Solidity's `transfer` gives 2,300 gas, which the FEVM turns into this much of Filecoin's. */
const TRANSFER_GAS = 10_000_000n
const isTransfer = (gas: bigint, value: bigint) => gas === (value ? 0n : 2300n)

function keepReturnData(machine: Machine, data: Uint8Array) {
  machine.frame.execution.budget.hold(data.length - machine.returnData.length)
  machine.returnData = data
}

const calling =
  (kind: calls.SubcallKind): Operation =>
  async (machine, offered, address, value, inOffset, inSize, outOffset, outSize) => {
    const { frame } = machine
    const { execution } = frame
    const to = toAddress(address)
    if (value) requireWritable(frame)
    const input = region(machine, inOffset, inSize)
    settle(machine)
    const gas = kind !== 'DELEGATECALL' && isTransfer(offered, value) ? TRANSFER_GAS : offered
    const target = isReserved(execution, to) ? undefined : await access(frame, to)
    if (!target) charge(execution, EVM_GAS.warm)
    if (value) charge(execution, EVM_GAS.transfer + (target?.kind === 'absent' ? EVM_GAS.newAccount : 0))

    const start = target ? (kind === 'DELEGATECALL' ? calls.delegate : calls.call) : callPrecompile
    const { exitCode, output, innerOutOfGas = false } = await start(frame, { kind, to, value, input, gas })
    frame.calleeLackedGas = exitCode === EXIT.outOfGas || innerOutOfGas
    keepReturnData(machine, output)
    const memory = region(machine, outOffset, outSize)
    memory.set(output.subarray(0, memory.length))
    return exitCode ? 0n : 1n
  }

export const call = calling('CALL')

export function withoutValue(kind: 'STATICCALL' | 'DELEGATECALL'): Operation {
  const operate = calling(kind)
  return (machine, offered, address, ...regions) => operate(machine, offered, address, 0n, ...regions)
}

/** CREATE, or with a salt CREATE2. */
export const create: Operation = async (machine, value, offset, size, salt?: bigint) => {
  const { frame } = machine
  const { state, networkVersion } = frame.execution
  if (networkVersion < SINCE.lifecycleFixes)
    throw new InterpreterFallback("creates a contract under the FEVM's first rules")
  requireWritable(frame)
  const input = region(machine, offset, size)
  const kind = salt === undefined ? 'CREATE' : 'CREATE2'
  machine.evmGas += words(input.length) * (EVM_GAS.perInitcodeWord + (kind === 'CREATE' ? 0 : EVM_GAS.perHashedWord))
  settle(machine)

  const { address } = frame
  const { nonce, balance } = state.current(address)
  const to = salt === undefined ? creates.createAddress(address, nonce) : creates.createAddress2(address, salt, input)
  if (value <= balance) state.update(address, { nonce: nonce + 1n })
  const { exitCode, output } =
    value > balance ? exited(EXIT.insufficientFunds) : await creates.create(frame, { kind, to, value, input })
  keepReturnData(machine, exitCode ? output : EMPTY)
  return exitCode ? 0n : BigInt(to)
}

export const selfDestruct: Operation = async (machine, address) => {
  const { frame } = machine
  const beneficiary = toAddress(address)
  requireWritable(frame)
  await access(frame, beneficiary)
  machine.outcome = exited((await creates.selfDestruct(frame, beneficiary)).exitCode)
}
