import { EXIT } from '../../codec/fvm.ts'
import { LAST_KNOWN_VERSION, SINCE } from '../../codec/network-versions.ts'
import { FallbackToNode } from '../fallback.ts'
import { type Frame, halt, type Instruction, type Run, settle, spend } from '../frame.ts'
import { EVM_GAS } from '../prices.ts'
import { opcodeOf, standard } from './library.ts'

const INVALID = opcodeOf('INVALID')

/** An instruction that can take long, or that costs the FVM far more than its EVM gas suggests. */
function costly(name: string, filecoinGas = 0): Instruction {
  const perform = standard(name)
  return (run, frame) => {
    spend(frame, filecoinGas)
    return settle(run, frame)?.then(() => perform(run, frame)) ?? perform(run, frame)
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
    throw new FallbackToNode('meets an opcode that a network upgrade may have defined')
  }
  halt(frame, EXIT.undefinedInstruction)
}

function jump(run: Run, frame: Frame, gas: number, target: bigint, condition = 1n) {
  run.interpreter.useGas(BigInt(gas))
  if (!condition) return
  if (!run.validJumps[Number(target)]) halt(frame, EXIT.badJump)
  run.programCounter = Number(target)
}

export const computing: Record<string, Instruction> = {
  // The library would hash all the code to describe a bad jump.
  JUMP: (run, frame) => jump(run, frame, EVM_GAS.jump, run.stack.pop()),
  JUMPI: (run, frame) => jump(run, frame, EVM_GAS.branch, run.stack.pop(), run.stack.pop()),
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
  EXP: costly('EXP'),
  CLZ: since(SINCE.CLZ, standard('CLZ')),
  INVALID: invalid,
  CALLCODE: invalid,
  BLOBHASH: invalid,
  BLOBBASEFEE: invalid,
}
