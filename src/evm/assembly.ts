// An assembler for the few programs that the gateway itself runs, and a search of a program's instructions.

import { fromBigInt } from '../codec/bytes.ts'
import { OPCODE, opcodeOf } from './instructions/index.ts'
import { immediateBytes } from './interpreter/analysis.ts'

/** A number is pushed, text is an instruction's name, and bytes are taken as they are. */
export type Part = number | bigint | string | Uint8Array | readonly Part[]

function emit(part: Part, code: number[]): void {
  if (typeof part === 'string') code.push(opcodeOf(part))
  else if (part instanceof Uint8Array) for (const byte of part) code.push(byte)
  else if (typeof part === 'object') for (const each of part) emit(each, code)
  else {
    const digits = fromBigInt(BigInt(part), 1)
    code.push(opcodeOf('PUSH0') + digits.length, ...digits)
  }
}

export function assemble(...parts: Part[]): Uint8Array {
  const code: number[] = []
  emit(parts, code)
  return Uint8Array.from(code)
}

/** An instruction with its operands, the top of the stack first. */
export const op = (name: string, ...operands: Part[]): Part => [operands.toReversed(), name]

/** Copies the last `size` bytes of the code to the start of memory. */
export const copyTail = (size: number): Part => op('CODECOPY', 0, op('SUB', 'CODESIZE', size), size)

const GAS = opcodeOf('GAS')
const CALLS = ['CALL', 'STATICCALL', 'DELEGATECALL'].map(opcodeOf)
const ENDS_FLOW = ['STOP', 'JUMP', 'RETURN', 'REVERT', 'INVALID', 'SELFDESTRUCT'].map(opcodeOf)

/**
 * The first of some instructions that the code can reach. Data and metadata follow the end of a flow. A GAS that goes
 * straight to a call does not count.
 */
export function findInstruction(code: Uint8Array, names: readonly string[]): string | undefined {
  const opcodes = names.map(opcodeOf)
  let isReachable = true
  for (let pc = 0; pc < code.length; pc += 1 + immediateBytes(code[pc] as number)) {
    const opcode = code[pc] as number
    isReachable ||= opcode === OPCODE.JUMPDEST
    const isPassedOn = opcode === GAS && CALLS.includes(code[pc + 1] as number)
    if (isReachable && !isPassedOn && opcodes.includes(opcode)) return names[opcodes.indexOf(opcode)]
    if (ENDS_FLOW.includes(opcode)) isReachable = false
  }
  return undefined
}
