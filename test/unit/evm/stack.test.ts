import fc from 'fast-check'
import { expect, test } from 'vitest'
import * as stack from '../../../src/evm/interpreter/stack.ts'

const limb = fc.oneof(
  fc.constantFrom(0, 1, 2 ** 20 - 1, 2 ** 20, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1),
  fc.integer({ min: 0, max: 2 ** 32 - 1 }),
)
const word = fc
  .array(limb, { maxLength: 8 })
  .map((limbs) => limbs.reduce((value, next) => (value << 32n) | BigInt(next), 0n))

test.each([
  ['ADD', stack.add, (a, b) => a + b],
  ['SUB', stack.subtract, (a, b) => a - b],
  ['MUL', stack.multiply, (a, b) => a * b],
  ['DIV', stack.divide, (a, b) => b && a / b],
  ['MOD', stack.modulo, (a, b) => b && a % b],
])('%s on limbs equals bigint arithmetic, at the top of a full stack', (_, operation, expected) => {
  const at = (stack.MAX_STACK_WORDS - 2) * stack.WORD
  const property = fc.property(word, word, (a, b) => {
    stack.write(at + stack.WORD, a)
    stack.write(at, b)
    operation(at)
    expect(stack.read(at)).toBe(BigInt.asUintN(256, expected(a, b)))
  })
  fc.assert(property, { seed: 1, numRuns: 3000 })
})
