// The most calls that a contract's code can make for one selector, found by following every branch without any state.

import { toBigInt } from '../codec/bytes.ts'
import { LAST_KNOWN_VERSION } from '../codec/network-versions.ts'
import { findInstruction } from '../evm/assembly.ts'
import { instructionsOf, OPCODE } from '../evm/instructions/index.ts'
import { immediateBytes } from '../evm/interpreter/analysis.ts'

export interface CallBound {
  /** Infinity if it may create or destroy a contract, or if its paths cannot all be followed. */
  calls: number
  /** It may ask another contract for its code, by a send that costs gas and that no list of calls shows. */
  asksForCode: boolean
}

/** The first word of the calldata, of which only the selector is known. */
const FIRST_WORD = 'first word'
/** Undefined is any value. Arithmetic gives that, so a loop comes back to a state that has been seen. */
type Word = bigint | typeof FIRST_WORD | undefined

interface Path {
  pc: number
  stack: Word[]
  calls: number
}

const CALLING = ['CALL', 'STATICCALL', 'DELEGATECALL']
const ASKING_FOR_CODE = ['DELEGATECALL', 'EXTCODESIZE', 'EXTCODECOPY', 'EXTCODEHASH']
const CREATING_OR_DESTROYING = ['CREATE', 'CREATE2', 'SELFDESTRUCT']
const ENDING = ['STOP', 'RETURN', 'REVERT', 'INVALID']
const UNBOUNDED: CallBound = { calls: Infinity, asksForCode: true }
const MAX_CALLS = 32
/** In instructions and words of stack that are copied: a few milliseconds. */
const MAX_WORK = 100_000

/** Only what compilers use to choose a function is worked out. */
function evaluate(name: string, [a, b]: Word[], selector: bigint): Word {
  if (typeof a !== 'bigint') return undefined
  if (name === 'CALLDATALOAD' && a === 0n) return FIRST_WORD
  if (name === 'SHR' && a === 224n && b === FIRST_WORD) return selector
  if (name === 'ISZERO') return BigInt(a === 0n)
  if (typeof b !== 'bigint') return undefined
  if (name === 'EQ') return BigInt(a === b)
  if (name === 'LT') return BigInt(a < b)
  if (name === 'GT') return BigInt(a > b)
  return name === 'AND' ? a & b : undefined
}

export function boundCalls(code: Uint8Array, selector: bigint): CallBound {
  const bound = { calls: 0, asksForCode: false }
  if (!findInstruction(code, [...CALLING, ...ASKING_FOR_CODE, ...CREATING_OR_DESTROYING])) return bound
  const instructions = instructionsOf(LAST_KNOWN_VERSION)
  const paths: Path[] = [{ pc: 0, stack: [], calls: 0 }]
  const seen = new Set<string>()
  let work = 0

  function branch(path: Path) {
    const key = `${path.pc}:${path.calls}:${path.stack}`
    work += path.stack.length
    if (!seen.has(key)) paths.push({ ...path, stack: [...path.stack] })
    seen.add(key)
  }

  /** Follows a path to its next jump, or to its end. False if there is no telling what it does. */
  function follow({ pc, stack, calls }: Path): boolean {
    for (; pc < code.length; pc += 1 + immediateBytes(code[pc] as number), work++) {
      const opcode = code[pc] as number
      const { name, kind, pops, pushes } = instructions[opcode] as (typeof instructions)[number]
      if (ENDING.includes(name) || stack.length < pops) return true
      // An upgrade may give a meaning to an opcode that has none today.
      if (CREATING_OR_DESTROYING.includes(name) || name.endsWith('not defined')) return false
      if (CALLING.includes(name)) bound.calls = Math.max(bound.calls, ++calls)
      bound.asksForCode ||= ASKING_FOR_CODE.includes(name)

      const operands = stack.splice(stack.length - pops).reverse()
      if (kind === 'jump') {
        const [target, condition] = opcode === OPCODE.JUMP ? [operands[0], 1n] : operands
        if (typeof condition !== 'bigint' || !condition) branch({ pc: pc + 1, stack, calls })
        if (condition === 0n) return true
        if (typeof target !== 'bigint') return false
        if (code[Number(target)] === OPCODE.JUMPDEST) branch({ pc: Number(target), stack, calls })
        return true
      }
      if (kind === 'push') stack.push(toBigInt(code.subarray(pc + 1, pc + 1 + immediateBytes(opcode))))
      else if (kind === 'dup') stack.push(...operands.toReversed(), operands.at(-1))
      else if (kind === 'swap') stack.push(operands[0], ...operands.slice(1, -1).reverse(), operands.at(-1))
      else if (pushes) stack.push(evaluate(name, operands, selector))
    }
    return true
  }

  for (let path = paths.pop(); path; path = paths.pop()) {
    if (!follow(path) || bound.calls > MAX_CALLS || work > MAX_WORK) return UNBOUNDED
  }
  return bound
}
