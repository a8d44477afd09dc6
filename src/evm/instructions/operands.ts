import type { Hex } from '../../codec/bytes.ts'
import type { Account } from '../account.ts'
import { charge, type Frame, halt, type Run, spend } from '../frame.ts'
import { EXIT } from '../outcome.ts'
import { EVM_GAS, GAS_BOUND } from '../prices.ts'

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
