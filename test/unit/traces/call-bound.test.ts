import fc from 'fast-check'
import { hexToBytes, size, toFunctionSelector } from 'viem'
import { expect, test } from 'vitest'
import { boundCalls } from '../../../src/traces/call-bound.ts'
import { asm, op, type Part, repeat } from '../../support/assembly.ts'

const ANY = Number.POSITIVE_INFINITY
const TRANSFER = BigInt(toFunctionSelector('transfer(address,uint256)'))
const CALL = asm(op('STATICCALL', 'GAS', 'CALLER', 0, 0, 0, 0), 'POP')
const SELECTOR = op('SHR', 224, op('CALLDATALOAD', 0))
const STORED = op('SLOAD', 0)

/** A program that runs `body` unless the condition holds. */
function unless(condition: Part, body: Part) {
  const end = size(asm(condition)) + 4 + size(asm(body))
  return asm(condition, 'PUSH2', `0x${end.toString(16).padStart(4, '0')}`, 'JUMPI', body, 'JUMPDEST')
}

const boundOf = (code: Part, selector = 0n) => boundCalls(hexToBytes(asm(code)), selector)

test.each<[string, Part, number]>([
  ['no call', repeat(3, STORED, 'POP'), 0],
  ['two calls', [CALL, CALL], 2],
  ['a call that depends on the state', unless(STORED, CALL), 1],
  ['a call after a loop', ['JUMPDEST', op('JUMPI', 0, STORED), CALL], 1],
  ['calls in a loop', ['JUMPDEST', CALL, op('JUMPI', 0, STORED)], ANY],
  ['a jump to where the state says', [op('JUMP', STORED), 'JUMPDEST', CALL], ANY],
  ['a stack that grows for ever', ['JUMPDEST', 1, op('JUMPI', 0, STORED), CALL], ANY],
  ['a create', op('CREATE', 0, 0, 0), ANY],
  ['a self-destruct', op('SELFDESTRUCT', 'CALLER'), ANY],
])('code with %s makes at most %s calls', (_, code, calls) => {
  expect(boundOf(code).calls).toBe(calls)
})

test("only the selector's own function counts", () => {
  const code = unless(op('EQ', TRANSFER, SELECTOR), CALL)
  expect([boundOf(code, TRANSFER).calls, boundOf(code, 1n).calls]).toEqual([0, 1])
})

test('the rest of the first word is not taken for zeros', () => {
  expect(boundOf(unless(op('EQ', TRANSFER << 224n, op('CALLDATALOAD', 0)), CALL), TRANSFER).calls).toBe(1)
})

test('a question for code is told, since its gas is in no listed frame', () => {
  expect([CALL, op('EXTCODESIZE', 'CALLER')].map((code) => boundOf(code).asksForCode)).toEqual([false, true])
})

test('a condition is followed through any DUPs and SWAPs', () => {
  const moves = fc.array(fc.tuple(fc.constantFrom('DUP', 'SWAP'), fc.integer({ min: 1, max: 5 })), { maxLength: 12 })
  const property = fc.property(fc.array(fc.nat(1), { minLength: 6, maxLength: 6 }), moves, (words, steps) => {
    const stack = [...words]
    for (const [name, depth] of steps) {
      const [top, other] = [stack.length - 1, stack.length - 1 - depth]
      if (name === 'DUP') stack.push(stack[other + 1])
      else [stack[top], stack[other]] = [stack[other], stack[top]]
    }
    const condition = [words, steps.map((step) => step.join(''))]
    expect(boundOf(unless(condition, CALL)).calls).toBe(stack.at(-1) ? 0 : 1)
  })
  fc.assert(property, { seed: 1 })
})
