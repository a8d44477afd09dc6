import { quantity } from '../../codec/bytes.ts'
import { type Instruction, settle } from '../frame.ts'
import { NAMES } from './library.ts'

/** About what a tracer does for a step, and for each word on the stack. */
const WORK = { step: 20, word: 3 }

/** Shows each step to the tracer. The library's own event would copy all memory every time. */
export const stepping =
  (instruction: Instruction): Instruction =>
  async (run, frame) => {
    const pc = run.programCounter - 1
    const opcode = run.code[pc] ?? 0
    const size = Number(run.memoryWordCount) * 32
    const step = {
      pc,
      opcode,
      name: NAMES.get(opcode) ?? `opcode ${quantity(opcode)} not defined`,
      depth: frame.depth,
      address: frame.address,
      gas: run.gasLeft,
      stack: run.stack.getStack(),
      memory: run.memory.read(0, size, true),
      returnData: run.returnBytes,
      gasCost: 0n,
    }
    frame.execution.hooks.step?.(step)
    frame.execution.budget.work(WORK.step + WORK.word * step.stack.length)
    try {
      await instruction(run, frame)
    } finally {
      step.gasCost = step.gas - run.gasLeft
    }
    await settle(run, frame)
  }
