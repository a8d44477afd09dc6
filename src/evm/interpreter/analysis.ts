import { LRUCache } from 'lru-cache'
import type { Code } from '../frame.ts'
import { instructionsOf, OPCODE } from '../instructions/index.ts'
import type { Instruction, Program } from './machine.ts'
import { MAX_STACK_WORDS, WORD } from './stack.ts'

/** What an entry of a program does. It is the entry's lowest byte, and the rest is an argument. */
export const ACTION = {
  /** Starts a basic block at a pc. Its EVM gas, Filecoin gas, and the least and most stack that it can start on follow. */
  block: 0,
  pushSmall: 1,
  /** The limbs follow. */
  push: 2,
  dup: 3,
  swap: 4,
  pop: 5,
  jump: 6,
  branch: 7,
  /** A push and a jump in one. */
  jumpTo: 8,
  branchTo: 9,
  /** Runs an opcode that cannot fail. */
  pure: 10,
  /** Runs the instruction at a pc. */
  run: 11,
  /** Shows the tracer the instruction at a pc. */
  step: 12,
  end: 13,
} as const

export const BLOCK_ENTRIES = 5

/** The interpreter gives way only between blocks. */
const MAX_BLOCK_INSTRUCTIONS = 256
const MAX_ARGUMENT = 2 ** 23 - 1

export const immediateBytes = (opcode: number): number =>
  opcode > OPCODE.PUSH0 && opcode < OPCODE.DUP1 ? opcode - OPCODE.PUSH0 : 0

/** The operand of a PUSH as limbs. Code is read as if zeros followed it. */
function immediateLimbs(code: Uint8Array, pc: number, size: number): number[] {
  const limbs = [0, 0, 0, 0, 0, 0, 0, 0]
  for (let i = 0; i < size; i++)
    limbs[i >> 2] = (limbs[i >> 2] as number) | ((code[pc + size - i] ?? 0) << ((i & 3) * 8))
  return limbs
}

/**
 * Splits code into basic blocks, so that gas and the stack are checked once for each. Only the last instruction of a
 * block can fail or look at gas, so the result is that of checking every one. For a tracer, each is a block.
 */
function analyse(code: Uint8Array, instructions: readonly Instruction[], showsSteps: boolean): Program {
  const entries: number[] = []
  const destinations = new Int32Array(code.length).fill(-1)
  const emit = (action: number, argument = 0) => entries.push(action | (argument << 8))

  function emitPush(limbs: number[]) {
    const [lowest = 0] = limbs
    if (lowest >>> 0 <= MAX_ARGUMENT && limbs.findLastIndex(Boolean) < 1) emit(ACTION.pushSmall, lowest)
    else entries.push(ACTION.push, ...limbs)
  }

  function emitJump(action: number, fused: number, followsPush: boolean) {
    const last = entries.at(-1) as number
    if (followsPush) entries[entries.length - 1] = last - ACTION.pushSmall + fused
    else emit(action)
  }

  /** Returns the pc after the block. */
  function emitBlock(start: number): number {
    if (code[start] === OPCODE.JUMPDEST) destinations[start] = entries.length
    if (showsSteps) emit(ACTION.step, start)
    const header = emit(ACTION.block, start)
    entries.push(0, 0, 0, 0)
    let [pc, evmGas, fvmGas, depth, lowest, highest] = [start, 0, 0, 0, 0, 0]
    let followsPush = false

    for (let left = showsSteps ? 1 : MAX_BLOCK_INSTRUCTIONS; left && pc < code.length; left--) {
      const opcode = code[pc] as number
      if (opcode === OPCODE.JUMPDEST && pc > start) break
      const instruction = instructions[opcode] as Instruction
      const { kind, pops, pushes } = instruction
      const before = entries.length
      evmGas += instruction.evmGas
      fvmGas += instruction.fvmGas
      lowest = Math.min(lowest, depth - pops)
      depth += pushes - pops
      highest = Math.max(highest, depth)

      if (kind === 'push') emitPush(immediateLimbs(code, pc, immediateBytes(opcode)))
      else if (kind === 'dup' || kind === 'swap') emit(ACTION[kind], pops * WORD)
      else if (opcode === OPCODE.PC) emit(ACTION.pushSmall, pc)
      else if (opcode === OPCODE.POP) emit(ACTION.pop)
      else if (opcode === OPCODE.JUMP) emitJump(ACTION.jump, ACTION.jumpTo, followsPush)
      else if (opcode === OPCODE.JUMPI) emitJump(ACTION.branch, ACTION.branchTo, followsPush)
      else if (kind === 'pure') emit(ACTION.pure, opcode)
      else if (kind === 'effect') emit(ACTION.run, pc)

      followsPush = kind === 'push' && entries.length === before + 1
      pc += 1 + immediateBytes(opcode)
      if (kind === 'effect' || kind === 'jump') break
    }
    entries.splice(header, 4, evmGas, fvmGas, -lowest * WORD, (MAX_STACK_WORDS - highest) * WORD)
    return pc
  }

  for (let pc = 0; pc < code.length; ) pc = emitBlock(pc)
  emit(ACTION.end)
  return { instructions, entries: new Int32Array(entries), destinations }
}

export const sizeOf = ({ entries, destinations }: Program): number => entries.byteLength + destinations.byteLength

// They hold no state of a run, so all requests share them.
const programs = new LRUCache<string, Program>({ maxSize: 12 << 20, sizeCalculation: sizeOf })

const WORK_PER_BYTE = 0.5

/** Analyses code once for each hash. `work` is told what that takes. */
export function programOf(
  { bytes, hash }: Code,
  networkVersion: number,
  showsSteps: boolean,
  work: (units: number) => void,
): Program {
  const key = hash && `${hash}:${networkVersion}:${showsSteps}`
  const known = key && programs.get(key)
  if (known) return known
  work(bytes.length * WORK_PER_BYTE)
  const program = analyse(bytes, instructionsOf(networkVersion), showsSteps)
  if (key) programs.set(key, program)
  return program
}
