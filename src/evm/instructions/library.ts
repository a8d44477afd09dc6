import { Common, Hardfork, Mainnet } from '@ethereumjs/common'
import { getOpcodesForHF, paramsEVM } from '@ethereumjs/evm'
import type { Instruction, Run } from '../frame.ts'

/** The fork that has every instruction of the FEVM's. */
export const common = new Common({ chain: Mainnet, hardfork: Hardfork.Osaka, params: paramsEVM })

// The library asks this several times for each instruction, and searches a list each time.
const active = new Set(Array.from({ length: 10_000 }, (_, eip) => eip).filter((eip) => common.isActivatedEIP(eip)))
common.isActivatedEIP = (eip) => active.has(eip)

const { opcodes, handlers, dynamicGasHandlers } = getOpcodesForHF(common)

/** Ethereum's instructions by name, such as `PUSH1`. */
export const OPCODES = new Map([...opcodes].map(([opcode, { fullName }]) => [fullName, opcode]))
export const NAMES = new Map([...OPCODES].map(([name, opcode]) => [opcode, name]))

export function opcodeOf(name: string): number {
  const opcode = OPCODES.get(name)
  if (opcode === undefined) throw new RangeError(`no instruction is called ${name}`)
  return opcode
}

/** The library's own instruction: its fixed gas, and what it does once that and any other gas is paid. */
export function partsOf(name: string) {
  const opcode = opcodeOf(name)
  const handler = handlers.get(opcode)
  return { fee: opcodes.get(opcode)?.feeBigInt ?? 0n, perform: (run: Run) => handler?.(run, common) }
}

/** The same in one piece, for wrapping. */
export function standard(name: string): Instruction {
  const { fee, perform } = partsOf(name)
  const price = dynamicGasHandlers.get(opcodeOf(name))
  const payAndPerform = (run: Run, gas: bigint) => {
    run.interpreter.useGas(gas)
    return perform(run)
  }
  return price ? async (run) => payAndPerform(run, await price(run, fee, common)) : (run) => payAndPerform(run, fee)
}
