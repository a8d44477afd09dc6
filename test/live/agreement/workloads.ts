/** Work of each kind, to check that the gas which the gateway is sure of is never too little for the FVM. */
import { bn254 } from '@noble/curves/bn254.js'
import { p256 } from '@noble/curves/nist.js'
import { concat, type Hex, numberToHex, size } from 'viem'
import { asm, calling, creating, deployer, op, type Part, repeat, write } from '../../support/assembly.ts'
import { FILECOIN } from './precompiles.ts'
import type { Random } from './random.ts'

export function createWorkloads(random: Random, contract: Hex, account: Hex): Record<string, Hex> {
  const wide = random.bits(256) | (1n << 255n)
  const dropping = (times: number, ...values: Part[]) =>
    repeat(
      times,
      values.map((value) => [value, 'POP']),
    )
  const tight = (...parts: Part[]) =>
    repeat(
      50,
      random.many(40, () => parts),
    )
  const scattered = asm('DUP1', 0, 'MSTORE', op('KECCAK256', 0, 32))
  const each = (names: string, make: (name: string) => Hex) =>
    Object.fromEntries(names.split(' ').map((name) => [name, make(name)]))

  const precompile = (address: number | bigint, ...input: Hex[]) =>
    asm(write(0, concat(input)), dropping(2, calling(address, { input: [0, size(concat(input))] })))
  const words = (...values: (bigint | number)[]) => values.map((value) => numberToHex(value, { size: 32 }))
  const modularPower = (modulus: number, exponent: number, byte: string) =>
    precompile(
      5,
      ...words(modulus, exponent, modulus),
      random.bytes(modulus),
      `0x${'ff'.repeat(exponent)}${byte.repeat(modulus)}`,
    )
  const dividing = (name: string) =>
    [33, 65, 129, 200].map((bits) => [
      `${name} by ${bits} bits`,
      asm(wide >> BigInt(256 - bits), wide, tight('DUP3', 'DUP3', name.length > 4 ? 'DUP1' : [], name, 'POP')),
    ])
  const g2 = bn254.G2.Point.BASE.toAffine()
  const { x, y } = p256.Point.BASE.toAffine()

  return {
    nothing: asm('STOP'),
    longCode: asm('STOP', `0x${'5b'.repeat(20_000)}`),
    ...each('ADD MUL SUB EXP SLT SGT EQ XOR', (name) => asm(wide, wide, tight('DUP3', 'DUP3', name, 'POP'))),
    ...each('SIGNEXTEND BYTE SHL SHR SAR', (name) => asm(wide, 13, tight('DUP3', 'DUP3', name, 'POP'))),
    ...Object.fromEntries(['DIV', 'SDIV', 'MOD', 'SMOD', 'ADDMOD', 'MULMOD'].flatMap(dividing)),
    'EXP by all ones': asm(-1, wide, tight('DUP3', 'DUP3', 'EXP', 'POP')),
    deepStack: asm(random.many(1000, () => 'PUSH0')),
    SWAP: asm(wide, tight('SWAP1', 'SWAP1')),
    jumps: repeat(3000),
    ...each('PUSH0 PC MSIZE ADDRESS CALLER CALLVALUE CALLDATASIZE CODESIZE', (name) => tight(name, 'POP')),
    ...each('ORIGIN GASPRICE TIMESTAMP NUMBER PREVRANDAO CHAINID BASEFEE SELFBALANCE', (name) => dropping(3, name)),
    ...each('MLOAD CALLDATALOAD CLZ NOT', (name) => tight('PUSH0', name, 'POP')),
    ...each('CALLDATACOPY CODECOPY MCOPY', (name) => tight(op(name, 'PUSH0', 'PUSH0', 1))),
    ...each('BALANCE EXTCODESIZE EXTCODEHASH', (name) => dropping(1, op(name, BigInt(contract)))),
    ...each('CALL STATICCALL DELEGATECALL', (kind) => dropping(2, calling(BigInt(contract), { kind }))),
    ...each('SSTORE TSTORE', (name) => repeat(100, wide, asm('DUP2', 0, 'MSTORE', op('KECCAK256', 0, 32)), name)),
    JUMPDEST: tight('JUMPDEST', 'JUMPDEST', 'JUMPDEST'),
    PUSH32: tight(wide, 'POP'),
    MSTORE: tight(op('MSTORE', 'PUSH0', 'PUSH0')),
    KECCAK256: tight(op('KECCAK256', 'PUSH0', 'PUSH0'), 'POP'),
    longHash: dropping(20, op('KECCAK256', 0, 50_000)),
    memory: repeat(100, op('MSTORE', op('SUB', 400_000, op('MUL', 4000, 'DUP2')), 1)),
    BLOCKHASH: dropping(5, op('BLOCKHASH', op('SUB', 'NUMBER', 3))),
    SLOAD: dropping(100, asm(scattered, 'SLOAD')),
    neighbours: repeat(1000, wide, 'DUP2', 'SSTORE'),
    writeAndCall: repeat(64, wide, 'DUP2', 'SSTORE', calling(BigInt(account)), 'POP'),
    writeAndAsk: repeat(100, 'DUP1', 'DUP1', 'SSTORE', op('EXTCODESIZE', 'ADDRESS'), 'POP'),
    LOG0: repeat(20, op('LOG0', 0, 0)),
    LOG4: repeat(5, op('LOG4', 0, 8000, 1, 2, 3, 4)),
    payAccount: asm(calling(BigInt(account), { value: 1 })),
    payNewAccount: asm(calling(random.bits(160), { value: 1 })),
    longInput: asm(calling(BigInt(account), { input: [0, 500_000] })),
    longOutput: op('RETURN', 0, 500_000),
    CREATE: creating(deployer('0x00')),
    longConstructor: op('CREATE2', 0, 0, 100_000, 0),
    longCreate: creating(op('RETURN', 0, 24_576)),
    SELFDESTRUCT: op('SELFDESTRUCT', random.bits(160)),
    recovery: precompile(1, ...words(wide, 27, 1, 77)),
    curveAdd: precompile(6, ...words(1, 2, 1, 2)),
    curveMultiply: precompile(7, ...words(1, 2, 2n ** 253n - 1n)),
    ...Object.fromEntries(
      [0, 1, 3].map((count) => [
        `${count} pairings`,
        precompile(8, '0x', ...random.many(count, () => words(1, 2, g2.x.c1, g2.x.c0, g2.y.c1, g2.y.c0)).flat()),
      ]),
    ),
    resolve: precompile(FILECOIN + 1n, `0x040a${account.slice(2)}`),
    blake: precompile(9, '0x00000400', random.bytes(208), '0x01'),
    p256: precompile(0x100, ...words(wide, x, 77, x, y)),
    ...Object.fromEntries(
      [2, 3, 4].map((address) => [
        `long precompile ${address}`,
        dropping(5, calling(address, { input: [0, 100_000] })),
      ]),
    ),
    ...Object.fromEntries(
      [
        [1, 1],
        [8, 200],
        [32, 32],
        [64, 32],
        [256, 3],
        [512, 1],
      ].flatMap(([modulus = 0, exponent = 0]) =>
        ['fd', 'fc'].map((byte) => [`modexp ${modulus} ${exponent} ${byte}`, modularPower(modulus, exponent, byte)]),
      ),
    ),
  }
}

/** The least figure up to `most` that is enough, to within 1%. */
export async function leastEnough(most: number, isEnough: (gas: number) => Promise<boolean>): Promise<number> {
  let [low, high] = [100_000, most]
  while (high > low * 1.01) {
    const middle = Math.round(Math.sqrt(low * high))
    if (await isEnough(middle)) high = middle
    else low = middle
  }
  return high
}
