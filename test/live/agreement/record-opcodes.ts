/** Records the FVM's answers for test/unit/evm/opcodes.test.ts. Usage: npx tsx record-opcodes.ts [LOTUS_URL] */
import { writeFileSync } from 'node:fs'
import { brotliCompressSync } from 'node:zlib'
import { concat, type Hex, numberToHex, size } from 'viem'
import { LAST_KNOWN_VERSION } from '../../../src/codec/network-versions.ts'
import { instructionsOf } from '../../../src/evm/instructions/index.ts'
import { asm, calling, creating, deployer, op, type Part, write } from '../../support/assembly.ts'
import { ask, fromLotus } from './compare.ts'
import { createPrecompileInputs } from './precompiles.ts'
import { PURE } from './programs.ts'
import { createRandom } from './random.ts'

const lotus = process.argv[2] ?? 'http://127.0.0.1:1234/rpc/v1'
const random = createRandom('opcodes')
const { many, pick, below } = random

// Each program runs as a constructor, which needs no deployment. Lotus shows only what one reverts with.
const RESULTS = 0x1000
const showing = (...values: Part[]) =>
  asm(
    values.map((value, index) => op('MSTORE', RESULTS + index * 32, value)),
    op('REVERT', RESULTS, values.length * 32),
  )
const SHOW_MEMORY = asm(op('MSTORE', 0, 'MSIZE'), op('REVERT', 0, 224))
const SHOW_CALL = asm(
  0,
  'MSTORE',
  op('RETURNDATACOPY', 32, 0, 'RETURNDATASIZE'),
  op('REVERT', 0, op('ADD', 32, 'RETURNDATASIZE')),
)

const EDGES = [0n, 1n, 3n, 30n, 31n, 32n, 255n, 256n, 2n ** 32n - 1n, 2n ** 32n, 2n ** 255n, -1n, -3n]
const OFFSETS = [0, 1, 31, 33, 90, 2n ** 32n, -1]
const anyWidth = () => random.bits(1 + below(256))
const byte = (value: number) => numberToHex(value, { size: 1 })
const filled = write(0, random.bytes(128))

/** Runs code in a contract that is called with input. */
const called = (code: Hex, kind = 'CALL') =>
  asm(
    creating(deployer(code)),
    filled,
    calling(kind === 'CALL' ? 'DUP6' : 'DUP5', { kind, input: [0, 100] }),
    SHOW_CALL,
  )

const cases: [group: string, code: Hex][] = []
const add = (group: string, ...codes: Hex[]) => cases.push(...codes.map((code): [string, Hex] => [group, code]))

for (const [name, arity] of Object.entries(PURE)) {
  const operands = [
    ...EDGES.flatMap((a) => (arity === 1 ? [[a]] : EDGES.map((b) => [a, b, pick(EDGES)]))),
    ...many(24, () => many(3, anyWidth)),
    ...many(12, () => [below(/^S[HA]/.test(name) ? 256 : 32), random.bits(256), anyWidth()]),
    ...many(6, () => [random.bits(256), random.bits(1 + below(32)), anyWidth()]),
  ]
  add(name, showing(...operands.map((all) => op(name, ...all.slice(0, arity)))))
}

const full = asm(many(1024, () => 'PUSH0'))
for (const [opcode, { name, pops, pushes }] of instructionsOf(LAST_KNOWN_VERSION).entries()) {
  const group = name.startsWith('opcode') ? 'undefined opcodes' : name.replace(/^(PUSH|DUP|SWAP|LOG)\d+/, '$1')
  const words = many(17, (index) => 100 + index)
  if (pops || /undefined|INVALID|STOP/.test(group))
    add(
      group,
      asm(
        many(Math.max(pops - 1, 0), () => 0),
        byte(opcode),
      ),
    )
  if (pushes > pops) add(group, asm(full, byte(opcode)))
  if (/DUP|SWAP|POP/.test(group)) add(group, asm(words, name, showing(...many(16 + pushes - pops, () => []))))
  if (group === 'PUSH') add(group, showing([name, random.bytes(opcode - 0x5f)]), asm(name))
}

for (const offset of OFFSETS) {
  add('MLOAD', asm(filled, showing(op('MLOAD', offset))))
  add('CALLDATALOAD', called(showing(op('CALLDATALOAD', offset))))
  for (const name of ['MSTORE', 'MSTORE8']) add(name, asm(filled, op(name, offset, random.bits(256)), SHOW_MEMORY))
  for (const length of [0, 33, 70]) {
    const target = pick([32, 45, 130])
    add('KECCAK256', asm(filled, showing(op('KECCAK256', offset, length))))
    add('REVERT', asm(filled, op('REVERT', offset, length)))
    add('RETURN', called(asm(filled, op('RETURN', offset, length))))
    add('CALLDATACOPY', called(asm(filled, op('CALLDATACOPY', target, offset, length), SHOW_MEMORY)))
    for (const name of ['CODECOPY', 'MCOPY']) add(name, asm(filled, op(name, target, offset, length), SHOW_MEMORY))
    const echo = calling(4, { input: [0, 101] })
    add('RETURNDATACOPY', asm(filled, echo, op('RETURNDATACOPY', target, offset, length), SHOW_MEMORY))
  }
}

// The byte at 6 is a PUSH's data, and the one at 7 a JUMPDEST.
for (const target of [6, 7, 8, 200]) {
  const rest = asm('0x605b', 'JUMPDEST', showing('PC'))
  add('JUMP', asm(0, op('JUMP', target), rest), asm('PUSH0', op('JUMP', asm(target, 'DUP1')), rest))
  for (const condition of [0, 1]) add('JUMPI', asm(op('JUMPI', target, condition), rest))
}
add('JUMP', asm(op('JUMP', 2n ** 32n + 7n), 'JUMPDEST'))
add('JUMPI', asm(op('JUMPI', 37, 2n ** 255n), 'INVALID', 'JUMPDEST', showing('PC')))
for (const name of ['PC', 'MSIZE', 'CODESIZE', 'CALLDATASIZE', 'RETURNDATASIZE'])
  add(name, called(asm(op('MSTORE8', 32, 1), calling(2), showing(name))))
for (const [store, load] of [
  ['SSTORE', 'SLOAD'],
  ['TSTORE', 'TLOAD'],
] as const) {
  const code = asm(op(store, 1, -2), op(store, -1, 3), showing(op(load, 1), op(load, -1), op(load, 2)))
  add(store, ...['CALL', 'STATICCALL', 'DELEGATECALL'].map((kind) => called(code, kind)))
}
// The first failure of a basic block is the one that counts.
add(
  'a basic block',
  asm(op('MLOAD', -1), 'POP', 'POP'),
  asm('POP', full, 'PUSH0'),
  asm(
    full,
    'PUSH0',
    many(1026, () => 'POP'),
  ),
)

for (const [address, input] of createPrecompileInputs(random, 0n)) {
  if (address > 9n && address !== 0x100n) continue
  const call = (data: Hex) => asm(write(0, data), calling(address, { input: [0, size(data)] }), SHOW_CALL)
  const inputs = many(address === 8n ? 3 : 6, input)
  const damaged = inputs.slice(0, 2).map((data) => concat([`0x${data.slice(2, -2)}`, '0x02']))
  add(`precompile ${address}`, ...[...inputs, ...damaged].map(call))
}

const recorded: Record<string, [code: Hex, answer: string][]> = {}
for (const [group, data] of cases) {
  recorded[group] ??= []
  recorded[group].push([data, fromLotus(await ask(lotus, 'eth_call', { data }, 'latest'))])
}
writeFileSync(
  new URL('../../../recording/opcodes.json.br', import.meta.url),
  brotliCompressSync(JSON.stringify(recorded)),
)
console.log(`Recorded ${cases.length} programs.`)
