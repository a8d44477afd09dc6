/** The right answers to calls, estimates and refused transactions: Lotus's outcomes in Geth's codes and words. */
import { contracts, type Json, type RpcResponse, scenario } from '../recording.ts'
import { absent, error, ok, oneOf, QUANTITY } from './pattern.ts'

const WHERE_SELECTOR = '0x9b9bef43'

const REFUSAL_WORDS: Record<keyof typeof scenario.refusals, RegExp> = {
  sameBytesAgain: /already known/,
  alreadyMined: /nonce too low/,
  nonceTooLow: /nonce too low/,
  underpricedReplacement: /^replacement transaction underpriced(?!.*nonce)/,
  notEnoughFunds: /insufficient funds for gas \* price \+ value/,
  senderWithoutActor: /insufficient funds for gas \* price \+ value/,
  ethereumSizedGas: /intrinsic gas too low/,
  gasAboveBlockLimit: /exceeds block gas limit/,
  feeCapBelowMinimum: /max fee per gas less than block base fee/,
  tooLarge: /oversized data/,
  otherChain: /invalid chain id/i,
  accessList: /access list/,
  type1: /transaction type not valid/,
}

function failedExecution({ message, data }: NonNullable<RpcResponse['error']>) {
  if (/exit=\[33\]/.test(message)) return error(3, /^execution reverted/, data === '0x' ? oneOf('0x', absent) : data)
  if (/SysErrInsufficientFunds/.test(message)) return error(-32000, /^insufficient funds for transfer/)
  if (/exit=\[34\]/.test(message)) return error(-32000, /^invalid opcode/)
  return undefined
}

/** What one StateCall cannot answer exactly: a sender without an actor, a constructor, or a look at the block. */
export const needsSimulation = (method: string, call: Json) =>
  call.from === scenario.accounts.ghost.address || (method === 'eth_call' && (!call.to || call.data === WHERE_SELECTOR))

export const called = (call: Json, { result, error: failed }: RpcResponse) =>
  failed ? failedExecution(failed) : ok(call.to ? result : contracts.Child.deployedBytecode)

export const estimated = ({ result, error: failed }: RpcResponse) =>
  (failed && failedExecution(failed)) ??
  ok((gas: string) => QUANTITY.test(gas) && (failed || (Number(gas) / result > 0.85 && Number(gas) / result < 1.5)))

export function refused(raw: string) {
  const names = Object.keys(REFUSAL_WORDS) as (keyof typeof REFUSAL_WORDS)[]
  const name = names.find((name) => scenario.refusals[name].raw === raw)
  return { error: { message: name && REFUSAL_WORDS[name] } }
}
