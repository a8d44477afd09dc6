import { type Frame, halt, type Instruction, type Run, settle, spend } from '../frame.ts'
import { HandOver } from '../hand-over.ts'
import { EXIT } from '../outcome.ts'
import { LAST_KNOWN_VERSION, SINCE } from '../versions.ts'
import { opcodeOf, standard } from './library.ts'
import { checkRegion } from './operands.ts'

const INVALID = opcodeOf('INVALID')

/** An instruction that can take long, or that costs the FVM far more than its EVM gas suggests. */
function costly(name: string, filecoinGas = 0): Instruction {
  const perform = standard(name)
  return async (run, frame) => {
    await perform(run, frame)
    spend(frame, filecoinGas)
    await settle(run, frame)
  }
}

/** An instruction that a network upgrade added. */
export const since =
  (version: number, instruction: Instruction): Instruction =>
  async (run, frame) => {
    if ((await frame.execution.block.networkVersion()) < version) halt(frame, EXIT.undefinedInstruction)
    await instruction(run, frame)
  }

/** The library sends every opcode that it does not know here too. */
async function invalid(run: Run, frame: Frame) {
  if (run.code[run.programCounter - 1] === INVALID) halt(frame, EXIT.invalidInstruction)
  if ((await frame.execution.block.networkVersion()) > LAST_KNOWN_VERSION) {
    throw new HandOver('meets an opcode that a network upgrade may have defined')
  }
  halt(frame, EXIT.undefinedInstruction)
}

const copyReturnData = costly('RETURNDATACOPY')

export const computing: Record<string, Instruction> = {
  // Every loop passes one.
  JUMPDEST(run, frame) {
    run.interpreter.useGas(1n)
    return settle(run, frame)
  },
  DIV: costly('DIV', 35_000),
  SDIV: costly('SDIV', 35_000),
  MOD: costly('MOD', 35_000),
  SMOD: costly('SMOD', 35_000),
  ADDMOD: costly('ADDMOD', 50_000),
  MULMOD: costly('MULMOD', 120_000),
  CALLVALUE: costly('CALLVALUE', 5000),
  EXP: costly('EXP'),
  KECCAK256: costly('KECCAK256', 15_000),
  CALLDATACOPY: costly('CALLDATACOPY'),
  CODECOPY: costly('CODECOPY'),
  // The library reports a read past the end as a lack of gas.
  RETURNDATACOPY(run, frame) {
    const [target = 0n, offset = 0n, size = 0n] = run.stack.peek(3)
    checkRegion(frame, target, size)
    if (offset + size > run.returnBytes.length) halt(frame, EXIT.illegalMemoryAccess)
    return copyReturnData(run, frame)
  },
  MCOPY: since(SINCE.memoryCopy, costly('MCOPY')),
  CLZ: since(SINCE.countLeadingZeros, standard('CLZ')),
  INVALID: invalid,
  CALLCODE: invalid,
  BLOBHASH: invalid,
  BLOBBASEFEE: invalid,
}
