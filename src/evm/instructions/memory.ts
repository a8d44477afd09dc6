// Instructions on a frame's own bytes: memory, input, code and return data.

import { EXIT } from '../../codec/fvm.ts'
import { keccak } from '../../codec/hash.ts'
import { halt, type InPlace, type Machine, region, reserve } from '../interpreter/machine.ts'
import * as stack from '../interpreter/stack.ts'
import { toSize, WORD } from '../interpreter/stack.ts'
import { BudgetExceeded, exited } from '../outcome.ts'
import { EVM_GAS, FVM_GAS, words } from '../prices.ts'

/** Hashing cannot pause. */
const MAX_HASHED_BYTES = 1 << 20
const WORK = { copy: 1, copiedByte: 0.002, hash: 10, hashedByte: 0.08 }

export const size: InPlace = (at, { memorySize }) => stack.setSmall(at, memorySize)
export const inputSize: InPlace = (at, { input }) => stack.setSmall(at, input.length)
export const codeSize: InPlace = (at, { code }) => stack.setSmall(at, code.length)
export const returnDataSize: InPlace = (at, { returnData }) => stack.setSmall(at, returnData.length)
export const loadInput: InPlace = (at, { input }) => stack.loadPadded(at, input, Math.min(toSize(at), input.length))

export const load: InPlace = (at, machine) => {
  const offset = toSize(at)
  reserve(machine, offset, 32)
  stack.load(at, machine.memoryView, offset)
}

export const store: InPlace = (at, machine) => {
  const offset = toSize(at + WORD)
  reserve(machine, offset, 32)
  stack.store(at, machine.memoryView, offset)
}

export const storeByte: InPlace = (at, machine) => {
  const offset = toSize(at + WORD)
  reserve(machine, offset, 1)
  machine.memory[offset] = stack.lowestByte(at)
}

function payForCopy(machine: Machine, size: number) {
  machine.evmGas += words(size) * EVM_GAS.perCopiedWord
  machine.fvmGas += Math.ceil(size * FVM_GAS.perMovedByte)
  machine.frame.execution.budget.work(WORK.copy + size * WORK.copiedByte)
}

/** Copies from data that is read as if zeros followed it. */
export function copyToMemory(machine: Machine, target: number, data: Uint8Array, offset: number, size: number): void {
  const memory = region(machine, target, size)
  const part = data.subarray(offset, offset + size)
  payForCopy(machine, size)
  memory.set(part)
  if (part.length < size) memory.fill(0, part.length)
}

const copying =
  (source: 'input' | 'code' | 'returnData'): InPlace =>
  (at, machine) =>
    copyToMemory(machine, toSize(at + 2 * WORD), machine[source], toSize(at + WORD), toSize(at))

export const copyInput = copying('input')
export const copyCode = copying('code')
const copyReturned = copying('returnData')

export const copyReturnData: InPlace = (at, machine) => {
  copyReturned(at, machine)
  if (toSize(at + WORD) + toSize(at) > machine.returnData.length) halt(EXIT.illegalMemoryAccess)
}

export const copy: InPlace = (at, machine) => {
  const size = toSize(at)
  const source = toSize(at + WORD)
  const target = toSize(at + 2 * WORD)
  reserve(machine, source, size)
  reserve(machine, target, size)
  payForCopy(machine, size)
  machine.memory.copyWithin(target, source, source + size)
}

export const hash: InPlace = (at, machine) => {
  const data = region(machine, toSize(at + WORD), toSize(at))
  if (data.length > MAX_HASHED_BYTES) throw new BudgetExceeded(`hashes over ${MAX_HASHED_BYTES} bytes at once`)
  machine.evmGas += words(data.length) * EVM_GAS.perHashedWord
  machine.fvmGas += data.length * FVM_GAS.perHashedByte
  machine.frame.execution.budget.work(WORK.hash + data.length * WORK.hashedByte)
  stack.loadPadded(at, keccak(data), 0)
}

export const stop: InPlace = (_, machine) => {
  machine.outcome = exited(EXIT.ok)
}

export const returning =
  (exitCode: number): InPlace =>
  (at, machine) => {
    machine.outcome = exited(exitCode, region(machine, toSize(at + WORD), toSize(at)).slice())
  }
