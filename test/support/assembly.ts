/** A small assembler, so that tests can spell the programs that they run. */
import { concat, type Hex, numberToHex, pad, size, slice } from 'viem'
import { opcodeOf } from '../../src/evm/instructions/index.ts'

/** A number is pushed, hex is code already, and any other text is an instruction's name. */
export type Part = number | bigint | string | readonly Part[]

const byte = (value: number) => numberToHex(value, { size: 1 })

function push(value: bigint): Hex {
  const digits = numberToHex(value, { size: Math.ceil(value.toString(16).length / 2) })
  return concat([byte(opcodeOf('PUSH0') + size(digits)), digits])
}

function assemble(part: Part): Hex {
  if (typeof part === 'object') return asm(...part)
  if (typeof part !== 'string') return push(BigInt.asUintN(256, BigInt(part)))
  return part.startsWith('0x') ? (part as Hex) : byte(opcodeOf(part))
}

export const asm = (...parts: Part[]): Hex => concat(['0x', ...parts.map(assemble)])

/** An instruction with its operands, the top of the stack first. */
export const op = (name: string, ...operands: Part[]): Hex => asm(operands.toReversed(), name)

/** Puts bytes in memory, padded with zeros to whole words. */
export const write = (offset: number, data: Hex): Hex =>
  asm(
    Array.from({ length: Math.ceil(size(data) / 32) }, (_, word) => {
      const chunk = pad(slice(data, word * 32, Math.min(size(data), word * 32 + 32)), { dir: 'right' })
      return op('MSTORE', offset + word * 32, BigInt(chunk))
    }),
  )

/** Returns the value of each part as a word. They run in order. */
export const returning = (...values: Part[]): Hex =>
  asm(
    values,
    values.map((_, index) => asm((values.length - 1 - index) * 32, 'MSTORE')),
    op('RETURN', 0, values.length * 32),
  )

/** Runs `body` that many times, with the count of those left on top of the stack. */
export function repeat(times: Part, ...body: Part[]): Hex {
  const loop = asm('JUMPDEST', body, 1, 'SWAP1', 'SUB', 'DUP1')
  return asm(times, loop, 'PUSH2', numberToHex(size(loop) + 3, { size: 2 }), 'PC', 'SUB', 'JUMPI', 'POP')
}

/** The constructor that leaves `code`, after running `first`. */
export const deployer = (code: Hex, first: Hex = '0x'): Hex =>
  asm(
    first,
    'PUSH2',
    numberToHex(size(code), { size: 2 }),
    'DUP1',
    10 + size(first),
    'PUSH0',
    'CODECOPY',
    'PUSH0',
    'RETURN',
    code,
  )

/** Creates a contract from a constructor, and leaves its address or 0. */
export const creating = (initcode: Hex, value: Part = 0, salt?: Part): Hex =>
  asm(
    write(0, initcode),
    salt === undefined ? op('CREATE', value, 0, size(initcode)) : op('CREATE2', value, 0, size(initcode), salt),
  )

interface CallOptions {
  kind?: string
  gas?: Part
  value?: Part
  input?: [offset: Part, size: Part]
  output?: [offset: Part, size: Part]
}

/** Calls an address, and leaves 1 or 0. */
export const calling = (
  to: Part,
  { kind = 'CALL', gas = 'GAS', value = 0, input = [0, 0], output = [0, 0] }: CallOptions = {},
): Hex => op(kind, gas, to, kind === 'CALL' ? value : [], input[0], input[1], output[0], output[1])

/** Returns the last call's status, which is on the stack, and then its data. */
export const RETURN_CALL = asm(
  0,
  'MSTORE',
  op('RETURNDATACOPY', 32, 0, 'RETURNDATASIZE'),
  op('RETURN', 0, op('ADD', 32, 'RETURNDATASIZE')),
)
