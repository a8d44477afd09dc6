// Arithmetic whose price depends on its operands. The rest is the stack's own.

import type { InPlace, Machine } from '../interpreter/machine.ts'
import * as stack from '../interpreter/stack.ts'
import { bitLength, WORD } from '../interpreter/stack.ts'
import { EVM_GAS, FVM_GAS } from '../prices.ts'

const WORK = { wideDivision: 6, exponentBit: 2 }

/** The FVM divides 64 bits at a time, and each step costs more for a longer divisor. */
function payForDivision(machine: Machine, dividendBits: number, divisorBits: number) {
  const steps = Math.max(0, ((dividendBits + 63) >> 6) - ((divisorBits + 63) >> 6) + 1)
  const { to32, to64, longer } = FVM_GAS.perDivisionStep
  machine.fvmGas += steps * (divisorBits > 64 ? longer : divisorBits > 32 ? to64 : to32)
  if (divisorBits > 32) machine.frame.execution.budget.work(WORK.wideDivision)
}

export const divide: InPlace = (at, machine) => {
  payForDivision(machine, bitLength(at + WORD), bitLength(at))
  stack.divide(at)
}

export const modulo: InPlace = (at, machine) => {
  payForDivision(machine, bitLength(at + WORD), bitLength(at))
  stack.modulo(at)
}

/** A negative divisor may be of any length, so it is priced as the dearest. */
const signed =
  (compute: (at: number) => void): InPlace =>
  (at, machine) => {
    const divisorBits = bitLength(at)
    payForDivision(machine, bitLength(at + WORD), divisorBits === 256 ? 65 : divisorBits)
    compute(at)
  }

export const signedDivide = signed(stack.signedDivide)
export const signedModulo = signed(stack.signedModulo)

export const addModulo: InPlace = (at, machine) => {
  payForDivision(machine, Math.max(bitLength(at + 2 * WORD), bitLength(at + WORD)) + 1, bitLength(at))
  stack.addModulo(at)
}

export const multiplyModulo: InPlace = (at, machine) => {
  payForDivision(machine, bitLength(at + 2 * WORD) + bitLength(at + WORD), bitLength(at))
  stack.multiplyModulo(at)
}

export const power: InPlace = (at, machine) => {
  const bits = bitLength(at)
  machine.evmGas += Math.ceil(bits / 8) * EVM_GAS.perExponentByte
  machine.fvmGas += bits * FVM_GAS.perExponentBit
  machine.frame.execution.budget.work(bits * WORK.exponentBit)
  stack.power(at)
}
