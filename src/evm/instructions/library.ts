import { Common, Hardfork, Mainnet } from '@ethereumjs/common'
import { getOpcodesForHF, paramsEVM } from '@ethereumjs/evm'
import { type Hex, quantity } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import type { Account } from '../account.ts'
import { charge, type Frame, halt, type Instruction, type Run, settle, spend } from '../frame.ts'
import { EVM_GAS, GAS_BOUND } from '../prices.ts'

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

export const popAddress = (run: Run): Hex => `0x${BigInt.asUintN(160, run.stack.pop()).toString(16).padStart(40, '0')}`

export function requireWritable(frame: Frame): void {
  if (frame.readOnly) halt(frame, EXIT.readOnly)
}

/** Loads an account that an instruction names, at Ethereum's price for a first or a later access. */
export function access(run: Run, { execution }: Frame, address: Hex): Promise<Account> {
  charge(execution, execution.state.touchOf(address) ? EVM_GAS.warm : EVM_GAS.coldAccount, run)
  return execution.state.account(address)
}

/** The same for an instruction whose frame pays the FVM for finding the actor. */
export function inspect(run: Run, frame: Frame, address: Hex): Promise<Account> {
  spend(frame, GAS_BOUND.lookUp)
  return access(run, frame, address)
}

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
