import { EMPTY } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { charge, type Frame, spend } from '../frame.ts'
import type { Step } from '../hooks.ts'
import type { Outcome } from '../outcome.ts'
import { FVM_GAS, words } from '../prices.ts'

/** What an instruction waits for. A word that comes of it is pushed. */
export type Suspension = Promise<unknown>

/** Works on the stack in place: `at` is its deepest operand, and where its result goes. */
export type InPlace = (at: number, machine: Machine) => void

/** Takes its operands, the top one first, and gives its result if it has one, or a promise of that. */
export type Operation = (machine: Machine, ...operands: bigint[]) => unknown

export interface Instruction {
  name: string
  pops: number
  pushes: number
  /** What it costs whatever its operands are. */
  evmGas: number
  fvmGas: number
  /** A `pure` one cannot fail, and pushes a word. An `effect` may do anything. The rest are the interpreter's own. */
  kind: 'pure' | 'effect' | 'push' | 'dup' | 'swap' | 'jump' | 'other'
  run(at: number, machine: Machine): Suspension | undefined
}

/** Code in the form that the interpreter runs. */
export interface Program {
  instructions: readonly Instruction[]
  entries: Int32Array
  /** For each pc, the position in `entries` that a jump to it leads to, or -1. */
  destinations: Int32Array
}

/** A frame's code while it runs. */
export interface Machine {
  frame: Frame
  code: Uint8Array
  input: Uint8Array
  program: Program
  /** Where in the program it goes on. */
  position: number
  /** The offset in the code of the instruction that runs, unless that is a pure one. */
  pc: number
  /** The index in the stack after its top word. */
  stackEnd: number
  /** Longer than `memorySize`, so that it seldom has to be copied. */
  memory: Uint8Array
  memoryView: DataView
  memorySize: number
  returnData: Uint8Array
  /** EVM gas and Filecoin gas that `settle` has yet to account for. */
  evmGas: number
  fvmGas: number
  /** What the tracer was last shown. */
  step: Step | undefined
  outcome: Outcome | undefined
}

const NO_MEMORY = new DataView(EMPTY.buffer)

export const createMachine = (frame: Frame, code: Uint8Array, input: Uint8Array, program: Program): Machine => ({
  frame,
  code,
  input,
  program,
  position: 0,
  pc: 0,
  stackEnd: 0,
  memory: EMPTY,
  memoryView: NO_MEMORY,
  memorySize: 0,
  returnData: EMPTY,
  evmGas: 0,
  fvmGas: 0,
  step: undefined,
  outcome: undefined,
})

/** A failure of a frame. It is no Error, since a stack trace would take longer than most frames. */
export class Halt {
  readonly exitCode: number
  constructor(exitCode: number) {
    this.exitCode = exitCode
  }
}

/** Ends the frame with an exit code of the FVM's. */
export function halt(exitCode: number): never {
  throw new Halt(exitCode)
}

/** About this much Filecoin gas of plain instructions is a unit of work here. Slower ones count their own work. */
const FVM_GAS_PER_WORK = 12_000

/** Accounts for what has run since the last time. */
export function settle(machine: Machine): void {
  const { frame, evmGas, fvmGas } = machine
  machine.evmGas = 0
  machine.fvmGas = 0
  charge(frame.execution, evmGas)
  frame.execution.budget.work(fvmGas / FVM_GAS_PER_WORK)
  spend(frame, fvmGas)
}

/** The FEVM's memory has 32-bit addresses, where Ethereum's only gets too dear. */
const MAX_ADDRESSABLE = 0xffff_ffff
const GROWTH = { least: 1 << 10, most: 1 << 18 }
const FVM_PAGE = 4096
const BYTES_PER_WORK = 32

const memoryGas = (size: number) => words(size) * 3 + Math.floor(words(size) ** 2 / 512)

const SLAB_BYTES = 32 * GROWTH.least
let slab = EMPTY

/** Most frames need only the least memory, and a buffer for each would keep the garbage collector busy. */
function allocate(size: number): Uint8Array {
  if (size > GROWTH.least) return new Uint8Array(size)
  if (slab.length < size) slab = new Uint8Array(SLAB_BYTES)
  const bytes = slab.subarray(0, size)
  slab = slab.subarray(size)
  return bytes
}

function grow(machine: Machine, end: number) {
  if (end > MAX_ADDRESSABLE) halt(EXIT.illegalMemoryAccess)
  const { memory, memorySize, frame } = machine
  const size = words(end) * 32
  machine.evmGas += memoryGas(size) - memoryGas(memorySize)
  machine.fvmGas += FVM_GAS.memoryGrowth + (size - memorySize) * FVM_GAS.perNewMemoryByte
  // Older actors copy all of it whenever it takes another page.
  if (Math.ceil(size / FVM_PAGE) > Math.ceil(memorySize / FVM_PAGE)) machine.fvmGas += size * FVM_GAS.perMovedByte
  if (size > memory.length) {
    // Paid for before it is allocated.
    settle(machine)
    const capacity = Math.max(size, GROWTH.least, memory.length + Math.min(memory.length, GROWTH.most))
    frame.execution.budget.work(capacity / BYTES_PER_WORK)
    frame.execution.budget.hold(capacity - memory.length)
    machine.memory = allocate(capacity)
    machine.memory.set(memory)
    machine.memoryView = new DataView(machine.memory.buffer, machine.memory.byteOffset, capacity)
  }
  machine.memorySize = size
}

/** Grows memory to hold a region, and pays for that. */
export function reserve(machine: Machine, offset: number, size: number): void {
  if (size && offset + size > machine.memorySize) grow(machine, offset + size)
}

/** A view of memory, which holds until memory grows again. */
export function region(machine: Machine, offset: number | bigint, size: number | bigint): Uint8Array {
  const start = Number(offset)
  const length = Number(size)
  reserve(machine, start, length)
  return length ? machine.memory.subarray(start, start + length) : EMPTY
}
