import { FallbackToNode } from '../fallback.ts'
import { charge, type Frame, type Instruction, spend } from '../frame.ts'
import { EVM_GAS, GAS_BOUND } from '../prices.ts'
import { opcodeOf, standard } from './library.ts'

const BLOCK_HASH_WINDOW = 256n
const CALLS = new Set<number | undefined>(['CALL', 'DELEGATECALL', 'STATICCALL'].map(opcodeOf))

/** More than any frame has, so a call that is given it gets all that it may. */
const ALL_GAS = 2n ** 64n - 1n

const pushing =
  (read: (frame: Frame) => bigint | Promise<bigint>): Instruction =>
  async (run, frame) => {
    charge(frame.execution, EVM_GAS.base, run)
    spend(frame, GAS_BOUND.chainQuery)
    run.stack.push(await read(frame))
  }

const pushingOwn =
  (read: (frame: Frame) => bigint): Instruction =>
  (run, frame) => {
    run.interpreter.useGas(BigInt(EVM_GAS.base))
    spend(frame, GAS_BOUND.ownField)
    run.stack.push(read(frame))
  }

const gas = standard('GAS')

export const context: Record<string, Instruction> = {
  ADDRESS: pushingOwn(({ address }) => BigInt(address)),
  CALLER: pushingOwn(({ caller }) => BigInt(caller)),
  CALLVALUE: pushingOwn(({ value }) => value),
  ORIGIN: pushing(({ execution }) => BigInt(execution.origin)),
  GASPRICE: pushing(({ execution }) => execution.gasPrice),
  COINBASE: pushing(({ execution }) => BigInt(execution.block.coinbase)),
  TIMESTAMP: pushing(({ execution }) => execution.block.timestamp),
  NUMBER: pushing(({ execution }) => execution.block.number),
  PREVRANDAO: pushing(({ execution }) => execution.block.prevRandao()),
  GASLIMIT: pushing(({ execution }) => execution.block.gasLimit),
  CHAINID: pushing(({ execution }) => execution.block.chainId),
  BASEFEE: pushing(({ execution }) => execution.block.baseFee),
  SELFBALANCE: pushing(({ execution, address }) => execution.state.current(address).balance),

  async BLOCKHASH(run, frame) {
    const { block, budget } = frame.execution
    const number = run.stack.pop()
    charge(frame.execution, EVM_GAS.blockHash, run)
    spend(frame, GAS_BOUND.chainQuery)
    if (number >= block.number || number < block.number - BLOCK_HASH_WINDOW) return run.stack.push(0n)
    budget.read()
    run.stack.push(BigInt(await block.hashAt(number)))
  },

  // Only the node knows how much Filecoin gas is left. Compilers mostly ask just to pass it all on.
  async GAS(run, frame) {
    if (!CALLS.has(run.code[run.programCounter])) throw new FallbackToNode('reads the gas that is left')
    await gas(run, frame)
    run.stack.pop()
    run.stack.push(ALL_GAS)
  },
}
