import { EMPTY, type Hex } from '../../codec/bytes.ts'
import type { Account } from '../account.ts'
import { charge, type Frame, halt, type Run, spend } from '../frame.ts'
import { EXIT } from '../outcome.ts'
import { CEILING, EVM_GAS, words } from '../prices.ts'
import { NAMES } from './library.ts'

const MAX_ADDRESSABLE = 0xffff_ffffn

export const popAddress = (run: Run): Hex => `0x${BigInt.asUintN(160, run.stack.pop()).toString(16).padStart(40, '0')}`

/** The FEVM's memory has 32-bit addresses, where Ethereum's only gets too dear. */
const isUnaddressable = (offset: bigint, size: bigint) => size > 0n && offset + size > MAX_ADDRESSABLE

export function checkRegion(frame: Frame, offset: bigint, size: bigint): void {
  if (isUnaddressable(offset, size)) halt(frame, EXIT.illegalMemoryAccess)
}

/** Whether one of the library's own instructions stopped, for lack of gas, at memory that the FEVM cannot address. */
export function isPastMemory({ opCode, stack }: Run): boolean {
  const [first = 0n, second = 0n, third = 0n] = stack.getStack().reverse()
  switch (NAMES.get(opCode)) {
    case 'MLOAD':
    case 'MSTORE':
      return isUnaddressable(first, 32n)
    case 'MSTORE8':
      return isUnaddressable(first, 1n)
    case 'KECCAK256':
    case 'RETURN':
    case 'REVERT':
      return isUnaddressable(first, second)
    case 'CALLDATACOPY':
    case 'CODECOPY':
      return isUnaddressable(first, third)
    case 'MCOPY':
      return isUnaddressable(first, third) || isUnaddressable(second, third)
    default:
      return false
  }
}

/** A view of memory, grown and paid for as the library's own instructions do it. */
export function region(run: Run, frame: Frame, offset: bigint, size: bigint): Uint8Array {
  if (!size) return EMPTY
  checkRegion(frame, offset, size)
  const count = BigInt(words(Number(offset + size)))
  if (count > run.memoryWordCount) {
    const cost = count * 3n + (count * count) / 512n
    run.interpreter.useGas(cost - run.highestMemCost)
    run.highestMemCost = cost
    run.memoryWordCount = count
  }
  return run.memory.read(Number(offset), Number(size), true)
}

export function requireWritable(frame: Frame): void {
  if (frame.readOnly) halt(frame, EXIT.readOnly)
}

/** Loads an account that an instruction names, at Ethereum's price for a first or a later access. */
export function access(run: Run, { execution }: Frame, address: Hex): Promise<Account> {
  charge(execution, execution.world.touchOf(address) ? EVM_GAS.warm : EVM_GAS.coldAccount, run)
  return execution.world.account(address)
}

/** The same for an instruction whose frame pays the FVM for finding the actor. */
export function inspect(run: Run, frame: Frame, address: Hex): Promise<Account> {
  spend(frame, CEILING.lookUp)
  return access(run, frame, address)
}
