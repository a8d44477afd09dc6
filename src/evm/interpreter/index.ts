import { EXIT } from '../../codec/fvm.ts'
import type { Code, Frame } from '../frame.ts'
import { OPCODE } from '../instructions/index.ts'
import { BudgetExceeded, exited, type Outcome } from '../outcome.ts'
import { type ACTION, BLOCK_ENTRIES, immediateBytes, programOf, sizeOf } from './analysis.ts'
import { createMachine, Halt, halt, type Instruction, type Machine, type Suspension, settle } from './machine.ts'
import * as stack from './stack.ts'

type StepActions = typeof ACTION

const WORD = 8 satisfies typeof stack.WORD
/** After this much Filecoin gas, which is well under a millisecond here, the loop asks whether to give way. */
const STRETCH = 2_000_000
/** Analysing code cannot pause. */
const MAX_CODE_BYTES = 128 << 10
const WORK = { frame: 100, step: 20, stackWord: 1 }

/** Finds the instruction of a block for which the stack is too short or too long, and pays up to there. */
function failOnStack(machine: Machine, start: number, depth: number): never {
  for (let pc = start; ; ) {
    const opcode = machine.code[pc] as number
    const { pops, pushes, evmGas, fvmGas } = machine.program.instructions[opcode] as Instruction
    machine.evmGas += evmGas
    machine.fvmGas += fvmGas
    if (depth < pops) halt(EXIT.stackUnderflow)
    depth += pushes - pops
    if (depth > stack.MAX_STACK_WORDS) halt(EXIT.stackOverflow)
    pc += 1 + immediateBytes(opcode)
  }
}

function destination(destinations: Int32Array, pc: number): number {
  const position = pc < destinations.length ? (destinations[pc] as number) : -1
  return position < 0 ? halt(EXIT.badJump) : position
}

function finishStep(machine: Machine) {
  settle(machine)
  if (machine.step) machine.step.gasCost = machine.step.gas - machine.frame.execution.gasLeft
}

function showStep(machine: Machine, pc: number, stackEnd: number) {
  const { frame, code, program, step: last } = machine
  const { hooks, budget } = frame.execution
  finishStep(machine)
  // The words below the last instruction's operands are as they were.
  const words = last?.stack.slice(0, last.stack.length - (program.instructions[last.opcode] as Instruction).pops) ?? []
  while (words.length * WORD < stackEnd) words.push(stack.read(words.length * WORD))
  const opcode = code[pc] as number
  machine.step = {
    pc,
    opcode,
    name: (program.instructions[opcode] as Instruction).name,
    depth: frame.depth,
    address: frame.address,
    gas: frame.execution.gasLeft,
    stack: words,
    memory: machine.memory.subarray(0, machine.memorySize),
    returnData: machine.returnData,
    gasCost: 0n,
  }
  hooks.step?.(machine.step)
  budget.work(WORK.step + WORK.stackWord * words.length)
}

/** A frame that ran out of gas in the FVM ends at the same instruction here, unless that one still made its call. */
function takeStep(machine: Machine, pc: number, stackEnd: number) {
  const { frame } = machine
  if (frame.stepsLeft === 0) halt(EXIT.outOfGas)
  showStep(machine, pc, stackEnd)
  if (frame.stepsLeft === undefined) return
  if (--frame.stepsLeft === 0 && !frame.trace?.hasCallsLeft()) halt(EXIT.outOfGas)
  // The FEVM steps over the JUMPDEST that a jump leads to.
  const opcode = machine.code[pc]
  if (opcode === OPCODE.JUMP || (opcode === OPCODE.JUMPI && !stack.isZero(stackEnd - 2 * WORD))) frame.stepsLeft++
}

/** Notes where to go on, if there is something to wait for. */
function suspend(machine: Machine, position: number, stackEnd: number, pending: Suspension): Suspension {
  machine.position = position
  machine.stackEnd = stackEnd
  return pending
}

/**
 * Runs until the frame ends, or until it must wait for state, for a call or for other requests.
 * The cases are literals, since only those compile to a jump table.
 */
function run(machine: Machine): Suspension | undefined {
  const { entries, destinations, instructions } = machine.program
  const { budget } = machine.frame.execution
  let { position, stackEnd: end } = machine

  for (;;) {
    const entry = entries[position++] as number
    const argument = entry >> 8
    switch (entry & 0xff) {
      case 0 satisfies StepActions['block']: {
        if (machine.fvmGas > STRETCH) {
          settle(machine)
          const pause = budget.pause()
          if (pause) return suspend(machine, position - 1, end, pause)
        }
        if (end < (entries[position + 2] as number) || end > (entries[position + 3] as number))
          failOnStack(machine, argument, end / WORD)
        machine.evmGas += entries[position] as number
        machine.fvmGas += entries[position + 1] as number
        position += BLOCK_ENTRIES - 1
        break
      }
      case 1 satisfies StepActions['pushSmall']:
        stack.setSmall(end, argument)
        end += WORD
        break
      case 2 satisfies StepActions['push']:
        stack.setLimbs(end, entries, position)
        position += WORD
        end += WORD
        break
      case 3 satisfies StepActions['dup']:
        stack.copy(end, end - argument)
        end += WORD
        break
      case 4 satisfies StepActions['swap']:
        stack.swap(end - WORD, end - argument)
        break
      case 5 satisfies StepActions['pop']:
        end -= WORD
        break
      case 6 satisfies StepActions['jump']:
        end -= WORD
        position = destination(destinations, stack.toSize(end))
        break
      case 7 satisfies StepActions['branch']:
        end -= 2 * WORD
        if (!stack.isZero(end)) position = destination(destinations, stack.toSize(end + WORD))
        break
      case 8 satisfies StepActions['jumpTo']:
        position = destination(destinations, argument)
        break
      case 9 satisfies StepActions['branchTo']:
        end -= WORD
        if (!stack.isZero(end)) position = destination(destinations, argument)
        break
      case 10 satisfies StepActions['pure']: {
        const instruction = instructions[argument] as Instruction
        end -= instruction.pops * WORD
        instruction.run(end, machine)
        end += WORD
        break
      }
      case 11 satisfies StepActions['run']: {
        const instruction = instructions[machine.code[argument] as number] as Instruction
        machine.pc = argument
        end -= instruction.pops * WORD
        const pending = instruction.run(end, machine)
        if (pending) return suspend(machine, position, end, pending)
        if (machine.outcome) return undefined
        end += instruction.pushes * WORD
        break
      }
      case 12 satisfies StepActions['step']: {
        const pause = budget.pause()
        if (pause) return suspend(machine, position - 1, end, pause)
        takeStep(machine, argument, end)
        break
      }
      default:
        return undefined
    }
  }
}

/** Runs code in a frame, within the budget. */
export async function interpret(frame: Frame, code: Code, input: Uint8Array): Promise<Outcome> {
  const { budget, hooks, networkVersion } = frame.execution
  if (code.bytes.length > MAX_CODE_BYTES) throw new BudgetExceeded(`runs over ${MAX_CODE_BYTES} bytes of code`)
  budget.work(WORK.frame)
  // Even without a pause this lets the calling frame save its stack first.
  await budget.pause()
  const isStepped = hooks.step !== undefined || frame.stepsLeft !== undefined
  const program = programOf(code, networkVersion, isStepped, budget.work)
  // Other programs are shared, in a cache with its own bound.
  const programBytes = code.hash ? 0 : sizeOf(program)
  budget.hold(programBytes)
  const machine = createMachine(frame, code.bytes, input, program)

  try {
    for (let pending = run(machine); pending; pending = run(machine)) {
      const saved = stack.save(machine.stackEnd)
      const result = await pending
      if (machine.outcome) break
      const pause = budget.pause()
      if (pause) await pause
      stack.restore(saved)
      if (typeof result !== 'bigint') continue
      stack.write(machine.stackEnd, result)
      machine.stackEnd += WORD
    }
  } catch (error) {
    if (!(error instanceof Halt)) throw error
    machine.outcome = exited(error.exitCode)
  }
  finishStep(machine)
  await budget.pause()
  budget.hold(-programBytes - machine.memory.length - machine.returnData.length)
  return machine.outcome ?? exited(EXIT.ok)
}
