// Instructions that tell a contract about its frame, its message and its block.

import { BLOCK_GAS_LIMIT } from '../../codec/message.ts'
import type { Instruction, Operation } from '../interpreter/machine.ts'
import { InterpreterFallback } from '../outcome.ts'

const BLOCK_HASH_WINDOW = 256n

/** More than any frame has, so a call that is given it gets all that it may. */
const ALL_GAS = 2n ** 64n - 1n

export const address: Operation = ({ frame }) => BigInt(frame.address)
export const caller: Operation = ({ frame }) => BigInt(frame.caller)
export const callValue: Operation = ({ frame }) => frame.value
export const selfBalance: Operation = ({ frame }) => frame.execution.state.current(frame.address).balance
export const origin: Operation = ({ frame }) => BigInt(frame.execution.origin)
export const coinbase: Operation = ({ frame }) => BigInt(frame.execution.block.coinbase)
export const timestamp: Operation = ({ frame }) => frame.execution.block.timestamp
export const number: Operation = ({ frame }) => frame.execution.block.number
export const prevRandao: Operation = ({ frame }) => frame.execution.block.prevRandao()
export const gasLimit: Operation = ({ frame }) => frame.execution.block.gasLimit
export const chainId: Operation = ({ frame }) => frame.execution.block.chainId

export const gasPrice: Operation = ({ frame: { execution } }) => {
  execution.readsFees = true
  return execution.gasPrice
}

export const baseFee: Operation = ({ frame: { execution } }) => {
  execution.readsFees = true
  return execution.block.baseFee
}

export const blockHash: Operation = ({ frame }, number) => {
  const { block, budget } = frame.execution
  if (number >= block.number || number < block.number - BLOCK_HASH_WINDOW) return 0n
  budget.read()
  return block.hashAt(number).then(BigInt)
}

/** Only the FVM knows how much Filecoin gas is left. Compilers mostly ask just to pass it all on. */
export const gas: Operation = ({ frame, code, pc, program }) => {
  const { trace, execution } = frame
  const isPassedOn = (program.instructions[code[pc + 1] ?? 0] as Instruction).name.endsWith('CALL')

  function unknown() {
    if (isPassedOn) return ALL_GAS
    if (execution.isSpeculative) return BLOCK_GAS_LIMIT
    throw new InterpreterFallback('reads the gas that is left')
  }

  const isNeeded = !isPassedOn || execution.hooks.step
  if (trace && isNeeded) return trace.readGas().then((left) => left ?? unknown())
  trace?.passGas()
  return unknown()
}
