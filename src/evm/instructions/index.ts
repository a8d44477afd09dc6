// The FEVM's instructions. A new opcode is a row here, and its name in the row of its upgrade in codec/network-versions.ts.

import { quantity } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { LAST_KNOWN_VERSION, SINCE } from '../../codec/network-versions.ts'
import { span } from '../../support/index.ts'
import { halt, type InPlace, type Instruction, type Operation, settle } from '../interpreter/machine.ts'
import * as stack from '../interpreter/stack.ts'
import { InterpreterFallback } from '../outcome.ts'
import * as arithmetic from './arithmetic.ts'
import * as calling from './calling.ts'
import * as context from './context.ts'
import * as memory from './memory.ts'
import * as state from './state.ts'

const OPERATION_WORK = 4

type Behaviour = (pops: number) => Pick<Instruction, 'kind' | 'run'>

const own =
  (kind: Instruction['kind']): Behaviour =>
  () => ({ kind, run: () => undefined })
const pure =
  (run: InPlace): Behaviour =>
  () => ({ kind: 'pure', run: run as Instruction['run'] })
const inPlace =
  (run: InPlace): Behaviour =>
  () => ({ kind: 'effect', run: run as Instruction['run'] })
const operation =
  (operate: Operation): Behaviour =>
  (pops) => ({
    kind: 'effect',
    run(at, machine) {
      const operands = []
      for (let index = pops - 1; index >= 0; index--) operands.push(stack.read(at + index * stack.WORD))
      settle(machine)
      machine.frame.execution.budget.work(OPERATION_WORK)
      const result = operate(machine, ...operands)
      if (typeof result === 'bigint') stack.write(at, result)
      return result instanceof Promise ? result : machine.frame.execution.budget.pause()?.then(() => result)
    },
  })

type Row = [opcode: number, name: string, pops: number, pushes: number, evmGas: number, fvmGas: number, Behaviour]

/** See prices.ts for what the Filecoin gas stands for. */
const TABLE: Row[] = [
  [0x00, 'STOP', 0, 0, 0, 500, inPlace(memory.stop)],
  [0x01, 'ADD', 2, 1, 3, 900, pure(stack.add)],
  [0x02, 'MUL', 2, 1, 5, 3000, pure(stack.multiply)],
  [0x03, 'SUB', 2, 1, 3, 900, pure(stack.subtract)],
  [0x04, 'DIV', 2, 1, 5, 4500, pure(arithmetic.divide)],
  [0x05, 'SDIV', 2, 1, 5, 5000, pure(arithmetic.signedDivide)],
  [0x06, 'MOD', 2, 1, 5, 4500, pure(arithmetic.modulo)],
  [0x07, 'SMOD', 2, 1, 5, 5000, pure(arithmetic.signedModulo)],
  [0x08, 'ADDMOD', 3, 1, 8, 11_000, pure(arithmetic.addModulo)],
  [0x09, 'MULMOD', 3, 1, 8, 26_000, pure(arithmetic.multiplyModulo)],
  [0x0a, 'EXP', 2, 1, 10, 2000, inPlace(arithmetic.power)],
  [0x0b, 'SIGNEXTEND', 2, 1, 5, 2500, pure(stack.signExtend)],
  [0x10, 'LT', 2, 1, 3, 1100, pure(stack.lessThan)],
  [0x11, 'GT', 2, 1, 3, 1100, pure(stack.greaterThan)],
  [0x12, 'SLT', 2, 1, 3, 1200, pure(stack.signedLessThan)],
  [0x13, 'SGT', 2, 1, 3, 1200, pure(stack.signedGreaterThan)],
  [0x14, 'EQ', 2, 1, 3, 4200, pure(stack.equal)],
  [0x15, 'ISZERO', 1, 1, 3, 700, pure(stack.equalsZero)],
  [0x16, 'AND', 2, 1, 3, 700, pure(stack.and)],
  [0x17, 'OR', 2, 1, 3, 700, pure(stack.or)],
  [0x18, 'XOR', 2, 1, 3, 700, pure(stack.xor)],
  [0x19, 'NOT', 1, 1, 3, 700, pure(stack.not)],
  [0x1a, 'BYTE', 2, 1, 3, 1200, pure(stack.byte)],
  [0x1b, 'SHL', 2, 1, 3, 2300, pure(stack.shiftLeft)],
  [0x1c, 'SHR', 2, 1, 3, 2300, pure(stack.shiftRight)],
  [0x1d, 'SAR', 2, 1, 3, 3300, pure(stack.shiftRightSigned)],
  [0x1e, 'CLZ', 1, 1, 5, 1000, pure(stack.countLeadingZeros)],
  [0x20, 'KECCAK256', 2, 1, 30, 19_000, inPlace(memory.hash)],
  [0x30, 'ADDRESS', 0, 1, 2, 1700, operation(context.address)],
  [0x31, 'BALANCE', 1, 1, 0, 25_000, operation(state.balance)],
  [0x32, 'ORIGIN', 0, 1, 2, 21_000, operation(context.origin)],
  [0x33, 'CALLER', 0, 1, 2, 1700, operation(context.caller)],
  [0x34, 'CALLVALUE', 0, 1, 2, 4000, operation(context.callValue)],
  [0x35, 'CALLDATALOAD', 1, 1, 3, 1500, pure(memory.loadInput)],
  [0x36, 'CALLDATASIZE', 0, 1, 2, 600, pure(memory.inputSize)],
  [0x37, 'CALLDATACOPY', 3, 0, 3, 2900, inPlace(memory.copyInput)],
  [0x38, 'CODESIZE', 0, 1, 2, 600, pure(memory.codeSize)],
  [0x39, 'CODECOPY', 3, 0, 3, 2900, inPlace(memory.copyCode)],
  [0x3a, 'GASPRICE', 0, 1, 2, 7000, operation(context.gasPrice)],
  [0x3b, 'EXTCODESIZE', 1, 1, 0, 50_000, operation(state.codeSize)],
  [0x3c, 'EXTCODECOPY', 4, 0, 0, 50_000, operation(state.copyCode)],
  [0x3d, 'RETURNDATASIZE', 0, 1, 2, 600, pure(memory.returnDataSize)],
  [0x3e, 'RETURNDATACOPY', 3, 0, 3, 2900, inPlace(memory.copyReturnData)],
  [0x3f, 'EXTCODEHASH', 1, 1, 0, 50_000, operation(state.codeHash)],
  [0x40, 'BLOCKHASH', 1, 1, 20, 220_000, operation(context.blockHash)],
  [0x41, 'COINBASE', 0, 1, 2, 600, operation(context.coinbase)],
  [0x42, 'TIMESTAMP', 0, 1, 2, 1500, operation(context.timestamp)],
  [0x43, 'NUMBER', 0, 1, 2, 1500, operation(context.number)],
  [0x44, 'PREVRANDAO', 0, 1, 2, 250_000, operation(context.prevRandao)],
  [0x45, 'GASLIMIT', 0, 1, 2, 600, operation(context.gasLimit)],
  [0x46, 'CHAINID', 0, 1, 2, 1500, operation(context.chainId)],
  [0x47, 'SELFBALANCE', 0, 1, 5, 23_000, operation(context.selfBalance)],
  [0x48, 'BASEFEE', 0, 1, 2, 6000, operation(context.baseFee)],
  [0x50, 'POP', 1, 0, 2, 420, own('other')],
  [0x51, 'MLOAD', 1, 1, 3, 2500, inPlace(memory.load)],
  [0x52, 'MSTORE', 2, 0, 3, 2200, inPlace(memory.store)],
  [0x53, 'MSTORE8', 2, 0, 3, 1200, inPlace(memory.storeByte)],
  [0x54, 'SLOAD', 1, 1, 0, 3000, operation(state.load)],
  [0x55, 'SSTORE', 2, 0, 0, 5000, operation(state.store)],
  [0x56, 'JUMP', 1, 0, 8, 700, own('jump')],
  [0x57, 'JUMPI', 2, 0, 10, 900, own('jump')],
  [0x58, 'PC', 0, 1, 2, 550, own('other')],
  [0x59, 'MSIZE', 0, 1, 2, 600, pure(memory.size)],
  [0x5a, 'GAS', 0, 1, 2, 16_000, operation(context.gas)],
  [0x5b, 'JUMPDEST', 0, 0, 1, 250, own('other')],
  [0x5c, 'TLOAD', 1, 1, 100, 3000, operation(state.loadTransient)],
  [0x5d, 'TSTORE', 2, 0, 100, 5000, operation(state.storeTransient)],
  [0x5e, 'MCOPY', 3, 0, 3, 3000, inPlace(memory.copy)],
  [0x5f, 'PUSH0', 0, 1, 2, 500, own('push')],
  ...span(1, 32).map((n): Row => [0x5f + n, `PUSH${n}`, 0, 1, 3, n > 8 ? 1700 : 550 + 25 * n, own('push')]),
  ...span(1, 16).map((n): Row => [0x7f + n, `DUP${n}`, n, n + 1, 3, 750, own('dup')]),
  ...span(1, 16).map((n): Row => [0x8f + n, `SWAP${n}`, n + 1, n + 1, 3, 700, own('swap')]),
  ...span(0, 4).map(
    (n): Row => [0xa0 + n, `LOG${n}`, 2 + n, 0, 375 * (1 + n), 38_000 + 10_000 * n, operation(state.log)],
  ),
  [0xf0, 'CREATE', 3, 1, 32_000, 0, operation(calling.create)],
  [0xf1, 'CALL', 7, 1, 0, 0, operation(calling.call)],
  [0xf3, 'RETURN', 2, 0, 0, 3000, inPlace(memory.returning(EXIT.ok))],
  [0xf4, 'DELEGATECALL', 6, 1, 0, 0, operation(calling.withoutValue('DELEGATECALL'))],
  [0xf5, 'CREATE2', 4, 1, 32_000, 0, operation(calling.create)],
  [0xfa, 'STATICCALL', 6, 1, 0, 0, operation(calling.withoutValue('STATICCALL'))],
  [0xfd, 'REVERT', 2, 0, 0, 3000, inPlace(memory.returning(EXIT.reverted))],
  [0xfe, 'INVALID', 0, 0, 0, 500, inPlace(() => halt(EXIT.invalidInstruction))],
  [0xff, 'SELFDESTRUCT', 1, 0, 5000, 0, operation(calling.selfDestruct)],
]

export function opcodeOf(name: string): number {
  const row = TABLE.find((row) => row[1] === name)
  if (!row) throw new RangeError(`no instruction is called ${name}`)
  return row[0]
}

/** Those that other code knows by name. */
export const OPCODE = {
  POP: opcodeOf('POP'),
  JUMP: opcodeOf('JUMP'),
  JUMPI: opcodeOf('JUMPI'),
  PC: opcodeOf('PC'),
  JUMPDEST: opcodeOf('JUMPDEST'),
  PUSH0: opcodeOf('PUSH0'),
  DUP1: opcodeOf('DUP1'),
}

const undefinedInstruction = inPlace((_, { frame }) => {
  if (frame.execution.networkVersion <= LAST_KNOWN_VERSION) halt(EXIT.undefinedInstruction)
  throw new InterpreterFallback('meets an opcode that a network upgrade may have defined')
})

function instructionAt(opcode: number, version: number): Instruction {
  const since: Record<string, number> = SINCE
  const row = TABLE.find((row) => row[0] === opcode && (since[row[1]] ?? 0) <= version)
  const undefinedRow: Row = [opcode, `opcode ${quantity(opcode)} not defined`, 0, 0, 0, 0, undefinedInstruction]
  const [, name, pops, pushes, evmGas, fvmGas, behaviour] = row ?? undefinedRow
  return { name, pops, pushes, evmGas, fvmGas, ...behaviour(pops) }
}

const byVersion = new Map<number, Instruction[]>()

/** An instruction for each of the 256 opcodes. */
export function instructionsOf(version: number): readonly Instruction[] {
  const instructions = byVersion.get(version) ?? span(0, 255).map((opcode) => instructionAt(opcode, version))
  byVersion.set(version, instructions)
  return instructions
}
