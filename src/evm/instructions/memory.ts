import { EMPTY } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { SINCE } from '../../codec/network-versions.ts'
import { BudgetExceeded } from '../fallback.ts'
import { type Frame, halt, type Instruction, type Run, settle, spend } from '../frame.ts'
import { EVM_GAS, words } from '../prices.ts'
import { since } from './computing.ts'
import { partsOf } from './library.ts'

/** The FEVM's memory has 32-bit addresses, where Ethereum's only gets too dear. */
const MAX_ADDRESSABLE = 0xffff_ffffn
const MAX_GROWTH = 1 << 18
/** Hashing cannot pause. */
const MAX_HASHED_BYTES = 1 << 20
/** Above what its EVM gas covers, for the system call. */
const HASH_GAS_BOUND = 15_000

/** Pays for memory up to the end of a region. It is allocated later, once other requests have had their turn. */
function reserve(run: Run, frame: Frame, offset: bigint, size: bigint): void {
  const end = offset + size
  if (!size || end <= run.memoryWordCount * 32n) return
  if (end > MAX_ADDRESSABLE) halt(frame, EXIT.illegalMemoryAccess)
  const count = (end + 31n) / 32n
  const cost = count * 3n + (count * count) / 512n
  run.interpreter.useGas(cost - run.highestMemCost)
  run.highestMemCost = cost
  run.memoryWordCount = count
  const needed = Number(count) * 32
  if (needed <= frame.memoryHeld) return
  // The library would grow it by 8 KiB at a time, copying all of it each time.
  const capacity = Math.max(needed, frame.memoryHeld + Math.min(frame.memoryHeld, MAX_GROWTH))
  frame.execution.budget.hold(capacity - frame.memoryHeld)
  frame.memoryHeld = capacity
}

const allocate = (run: Run, frame: Frame) => run.memory.extend(0, frame.memoryHeld)

/** A view of memory, grown and paid for. */
export async function region(run: Run, frame: Frame, offset: bigint, size: bigint): Promise<Uint8Array> {
  if (!size) return EMPTY
  reserve(run, frame, offset, size)
  await settle(run, frame)
  allocate(run, frame)
  return run.memory.read(Number(offset), Number(size), true)
}

/** Reserves what an instruction will use, given its operands, and tells the EVM gas that its size adds. */
type Preparation = (run: Run, frame: Frame, operands: bigint[]) => number

/** The library's instruction, paid for before it runs. */
function usingMemory(name: string, arity: number, prepare: Preparation, perform = partsOf(name).perform): Instruction {
  const { fee } = partsOf(name)
  const finish = (run: Run, frame: Frame) => {
    allocate(run, frame)
    return perform(run)
  }
  return (run, frame) => {
    run.interpreter.useGas(fee + BigInt(prepare(run, frame, run.stack.peek(arity))))
    return settle(run, frame)?.then(() => finish(run, frame)) ?? finish(run, frame)
  }
}

const ofSize =
  (size: bigint): Preparation =>
  (run, frame, [offset = 0n]) => {
    reserve(run, frame, offset, size)
    return 0
  }

const returning: Preparation = (run, frame, [offset = 0n, size = 0n]) => {
  reserve(run, frame, offset, size)
  return 0
}

const copying: Preparation = (run, frame, [target = 0n, , size = 0n]) => {
  reserve(run, frame, target, size)
  return words(Number(size)) * EVM_GAS.perCopiedWord
}

// The library moves words through hex text, which was most of the cost of these two.
const LIMBS = [0, 8, 16, 24]

function loadWord({ stack, memory }: Run): undefined {
  const view = new DataView(memory._store.buffer, Number(stack.pop()))
  stack.push(LIMBS.reduce((word, at) => (word << 64n) | view.getBigUint64(at), 0n))
}

function storeWord({ stack, memory }: Run): undefined {
  const view = new DataView(memory._store.buffer, Number(stack.pop()))
  const word = stack.pop()
  for (const at of LIMBS) view.setBigUint64(at, word >> BigInt(192 - at * 8))
}

export const memory: Record<string, Instruction> = {
  MLOAD: usingMemory('MLOAD', 1, ofSize(32n), loadWord),
  MSTORE: usingMemory('MSTORE', 2, ofSize(32n), storeWord),
  MSTORE8: usingMemory('MSTORE8', 2, ofSize(1n)),
  RETURN: usingMemory('RETURN', 2, returning),
  REVERT: usingMemory('REVERT', 2, returning),
  CALLDATACOPY: usingMemory('CALLDATACOPY', 3, copying),
  CODECOPY: usingMemory('CODECOPY', 3, copying),

  KECCAK256: usingMemory('KECCAK256', 2, (run, frame, [offset = 0n, size = 0n]) => {
    reserve(run, frame, offset, size)
    if (size > MAX_HASHED_BYTES) throw new BudgetExceeded(`hashes over ${MAX_HASHED_BYTES} bytes at once`)
    spend(frame, HASH_GAS_BOUND)
    return words(Number(size)) * EVM_GAS.perHashedWord
  }),

  RETURNDATACOPY: usingMemory('RETURNDATACOPY', 3, (run, frame, operands) => {
    const [, offset = 0n, size = 0n] = operands
    const gas = copying(run, frame, operands)
    if (offset + size > run.returnBytes.length) halt(frame, EXIT.illegalMemoryAccess)
    return gas
  }),

  MCOPY: since(
    SINCE.MCOPY,
    usingMemory('MCOPY', 3, (run, frame, operands) => {
      const [, source = 0n, size = 0n] = operands
      reserve(run, frame, source, size)
      return copying(run, frame, operands)
    }),
  ),
}
