/** Random programs that show what they see: each observation goes into a word of the memory that they return. */
import { type Hex, size } from 'viem'
import { opcodeOf } from '../../../src/evm/instructions/index.ts'
import { asm, calling, creating, deployer, op, type Part, repeat, write } from '../../support/assembly.ts'
import type { Random } from './random.ts'

export const PURE: Record<string, number> = {
  ...Object.fromEntries(
    'ADD MUL SUB DIV SDIV MOD SMOD EXP SIGNEXTEND LT GT SLT SGT EQ AND OR XOR BYTE SHL SHR SAR'
      .split(' ')
      .map((name) => [name, 2]),
  ),
  ...{ ISZERO: 1, NOT: 1, CLZ: 1, ADDMOD: 3, MULMOD: 3 },
}
const CONTEXT =
  'ADDRESS ORIGIN CALLER CALLVALUE CALLDATASIZE CODESIZE RETURNDATASIZE COINBASE TIMESTAMP NUMBER PREVRANDAO GASLIMIT CHAINID SELFBALANCE PC MSIZE PUSH0'.split(
    ' ',
  )
const CALLS = ['CALL', 'CALL', 'STATICCALL', 'DELEGATECALL']

/** Memory below holds a child's code while it is created. */
const OBSERVATIONS = 0x4000
const SCRATCH = 0x5000
const CHILD = OBSERVATIONS - 32

export function createPrograms(random: Random, addresses: readonly Hex[]) {
  const { below, pick, chance, many } = random
  const small = () => below(70)
  const offset = () => (chance(2) ? random.word() : small())
  const slot = () => pick([0, 1, 2, 33, 2n ** 255n])
  const value = () => pick([0, 0, 0, 1, 5, 10n ** 30n])
  const address = (): Part =>
    chance(40) ? pick(['ADDRESS', 'CALLER', 'ORIGIN', op('MLOAD', CHILD)]) : BigInt(pick(addresses))
  const stranger = (): Part => (chance(30) ? op('MLOAD', CHILD) : BigInt(pick(addresses)))
  const gas = (): Part => (chance(75) ? 'GAS' : pick([0, 2300, 30_000, 74_999, 75_000, 3e6, 2e7, 1e9, -1]))

  function expression(depth: number): Part {
    if (!depth) return random.word()
    const [name, arity] = pick(Object.entries(PURE))
    return op(name, ...many(arity, () => expression(below(depth))))
  }

  const returnData = asm(op('RETURNDATACOPY', SCRATCH, 0, 'RETURNDATASIZE'), op('KECCAK256', SCRATCH, 'RETURNDATASIZE'))
  const anyCall = (to: Part) =>
    calling(to, {
      kind: pick(CALLS),
      gas: gas(),
      value: value(),
      input: [small(), small()],
      output: [small(), small()],
    })
  const keepChild = asm('DUP1', CHILD, 'MSTORE')

  /** Each leaves the values to observe, one a part. */
  const statements = (depth: number): (() => Part[])[] => [
    () => [expression(2)],
    () => [pick(CONTEXT)],
    () => [op('BLOCKHASH', op('SUB', 'NUMBER', pick([0, 1, 2, 5, 17, 255, 256, 257, -1])))],
    () => [op('CALLDATALOAD', chance(80) ? small() : random.word())],
    () => [asm(op(pick(['MSTORE', 'MSTORE8']), offset(), random.word()), op('MLOAD', small()))],
    () => [asm(op(pick(['CALLDATACOPY', 'CODECOPY', 'MCOPY']), small(), offset(), small()), op('KECCAK256', 0, 160))],
    () => [
      asm(op('RETURNDATACOPY', small(), pick([0, 0, 0, 1]), pick([0, 0, 'RETURNDATASIZE'])), op('MLOAD', small())),
    ],
    () => [asm(op('SSTORE', slot(), pick([0, 1, random.word()])), op('SLOAD', slot()))],
    () => [asm(op('TSTORE', slot(), random.word()), op('TLOAD', slot()))],
    () => [op('SLOAD', slot()), op('TLOAD', slot())],
    () => [op(pick(['BALANCE', 'EXTCODESIZE', 'EXTCODEHASH']), address())],
    () => [asm(op('EXTCODECOPY', address(), small(), offset(), small()), op('KECCAK256', 0, 160))],
    () => {
      const topics = below(5)
      return [
        asm(
          op(
            `LOG${topics}`,
            small(),
            pick([0, 5, 64, 8192 - topics * 32, 8193 - topics * 32]),
            ...many(topics, random.word),
          ),
          'MSIZE',
        ),
      ]
    },
    () => [asm(repeat(1 + below(40), op('MSTORE', 0, op('KECCAK256', 0, 64))), op('MLOAD', 0))],
    () => {
      const to = stranger()
      return [anyCall(to), returnData, op('EXTCODEHASH', to), op('BALANCE', to), 'SELFBALANCE']
    },
    ...(depth ? many(5, () => () => family(depth - 1)) : []),
  ]

  /** Creates a child, perhaps twice at one address, calls it, and looks at what is left. */
  function family(depth: number): Part[] {
    const initcode = chance(75) ? deployer(program(depth, 4)) : program(depth, 3)
    if (size(initcode) > CHILD) return [0]
    const create = creating(initcode, value(), chance(50) ? below(2) : undefined)
    const child = op('MLOAD', CHILD)
    return [
      asm(create, keepChild),
      returnData,
      ...(chance(15) && size(initcode) < 300 ? [create] : []),
      ...many(1 + below(2), () => [anyCall(child), returnData]).flat(),
      ...['EXTCODESIZE', 'EXTCODEHASH', 'BALANCE'].map((name) => op(name, child)),
      op('SLOAD', slot()),
      op('TLOAD', slot()),
    ]
  }

  function ending(length: number): Part {
    if (chance(75)) return op('RETURN', OBSERVATIONS, length)
    const destroy = () => op('SELFDESTRUCT', address())
    const oddCode = () => asm(write(0, pick(['0xef00', '0x00'])), op('RETURN', 0, pick([1, 24_576, 24_577])))
    const revert = () => op('REVERT', OBSERVATIONS, length)
    return pick([revert, revert, destroy, destroy, oddCode, () => pick(['STOP', 'INVALID', op('JUMP', 1), 'POP'])])()
  }

  function show(values: Part[], end = (length: number): Part => op('RETURN', OBSERVATIONS, length)): Hex {
    return asm(
      values.map((value, index) => op('MSTORE', OBSERVATIONS + index * 32, value)),
      end(values.length * 32),
    )
  }

  function program(depth: number, length: number): Hex {
    return show(many(1 + below(length), () => pick(statements(depth))()).flat(), ending)
  }

  /** One opcode, defined or not, on a stack that is too short, deep enough, or full. */
  function single(opcode: number, height: number): Hex {
    const stack = height > 20 ? many(height, () => 'PUSH0') : many(height, () => pick([0, 1, 2, 32, 64]))
    const data = opcode >= 0x60 && opcode <= 0x7f ? random.bytes(opcode - 0x5f) : '0x'
    // The gas left is compared with a bound, since it is the one figure that differs from run to run.
    const blunt = opcode === opcodeOf('GAS') ? [1e6, 'LT'] : []
    return asm(stack, `0x${opcode.toString(16).padStart(2, '0')}`, data, blunt, 'PUSH0', 'MSTORE', op('RETURN', 0, 96))
  }

  const pure = Object.entries(PURE).map(
    ([name, arity]) =>
      () =>
        show(many(12, () => op(name, ...many(arity, random.word)))),
  )

  return { program, single, arithmetic: () => (chance(70) ? pick(pure)() : show(many(6, () => expression(3)))) }
}
