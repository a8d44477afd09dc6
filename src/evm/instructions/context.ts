// Instructions that tell a contract about its frame, its message and its block.

import { FallbackToNode } from '../fallback.ts'
import { type ExecutionContext, spend } from '../frame.ts'
import type { Instruction, Operation } from '../interpreter/machine.ts'
import { FVM_GAS } from '../prices.ts'

const BLOCK_HASH_WINDOW = 256n

/** More than any frame has, so a call that is given it gets all that it may. */
const ALL_GAS = 2n ** 64n - 1n

export const address: Operation = ({ frame }) => BigInt(frame.address)
export const caller: Operation = ({ frame }) => BigInt(frame.caller)
export const callValue: Operation = ({ frame }) => frame.value

const asking =
  (read: (execution: ExecutionContext) => bigint | Promise<bigint>): Operation =>
  ({ frame }) => {
    spend(frame, FVM_GAS.chainQuery)
    return read(frame.execution)
  }

export const origin = asking(({ origin }) => BigInt(origin))
export const gasPrice = asking(({ gasPrice }) => gasPrice)
export const coinbase = asking(({ block }) => BigInt(block.coinbase))
export const timestamp = asking(({ block }) => block.timestamp)
export const number = asking(({ block }) => block.number)
export const prevRandao = asking(({ block }) => block.prevRandao())
export const gasLimit = asking(({ block }) => block.gasLimit)
export const chainId = asking(({ block }) => block.chainId)
export const baseFee = asking(({ block }) => block.baseFee)

export const selfBalance: Operation = ({ frame }) => {
  spend(frame, FVM_GAS.chainQuery)
  return frame.execution.state.current(frame.address).balance
}

export const blockHash: Operation = ({ frame }, number) => {
  const { block, budget } = frame.execution
  spend(frame, FVM_GAS.chainQuery)
  if (number >= block.number || number < block.number - BLOCK_HASH_WINDOW) return 0n
  budget.read()
  return block.hashAt(number).then(BigInt)
}

/** Only the node knows how much Filecoin gas is left. Compilers mostly ask just to pass it all on. */
export const gas: Operation = ({ code, pc, program }) => {
  const next = program.instructions[code[pc + 1] ?? 0] as Instruction
  if (!next.name.endsWith('CALL')) throw new FallbackToNode('reads the gas that is left')
  return ALL_GAS
}
