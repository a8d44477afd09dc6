import { isUint64 } from '../../codec/bytes.ts'
import { MAX_MESSAGE_BYTES } from '../../codec/message.ts'
import type { BlockEnvironment } from '../../evm/environment.ts'
import type { BlockOverrides, StateOverrides } from '../../evm/overrides.ts'
import { inclusionGas } from '../../fvm/index.ts'
import { CODE, RpcError } from '../../support/index.ts'
import { messageOfCall, signedSize } from '../messages.ts'
import { feeCapOf, type TransactionArgs, tipOf } from '../route.ts'

/** The codes that the specification of eth_simulateV1 gives. */
export const SIMULATION_CODE = {
  failed: -32015,
  nonceTooLow: -38010,
  nonceTooHigh: -38011,
  feeCapTooLow: -38012,
  gasTooLow: -38013,
  insufficientFunds: -38014,
  blockGasExceeded: -38015,
  numberOutOfOrder: -38020,
  timeOutOfOrder: -38021,
  tooMuch: -38026,
} as const

const MAX_BLOCKS = 256
const MAX_CALLS = 10_000

export interface BlockRequest {
  blockOverrides?: BlockOverrides | undefined
  stateOverrides?: StateOverrides | undefined
  calls?: readonly TransactionArgs[] | undefined
}

export type PlannedBlock = BlockRequest & { number: bigint; time: bigint }

/** Gives each block its number and time, and fills gaps between numbers with empty blocks. */
export function planBlocks(
  requests: readonly BlockRequest[],
  base: BlockEnvironment,
  blockDelay: bigint,
): PlannedBlock[] {
  if (requests.reduce((sum, { calls }) => sum + (calls?.length ?? 0), 0) > MAX_CALLS) {
    throw new RpcError(SIMULATION_CODE.tooMuch, `too many calls (max ${MAX_CALLS})`)
  }
  const planned: PlannedBlock[] = []
  const last = () => planned.at(-1) ?? { number: base.number, time: base.timestamp }
  const following = () => ({ number: last().number + 1n, time: last().time + blockDelay })

  for (const request of requests) {
    const number = request.blockOverrides?.number ?? following().number
    if (number <= last().number) {
      throw new RpcError(
        SIMULATION_CODE.numberOutOfOrder,
        `block numbers must be in order: ${number} <= ${last().number}`,
      )
    }
    if (number - base.number > MAX_BLOCKS)
      throw new RpcError(SIMULATION_CODE.tooMuch, `too many blocks (max ${MAX_BLOCKS})`)
    while (following().number < number) planned.push(following())
    const time = request.blockOverrides?.time ?? following().time
    if (time <= last().time) {
      throw new RpcError(SIMULATION_CODE.timeOutOfOrder, `block timestamps must be in order: ${time} <= ${last().time}`)
    }
    planned.push({ ...request, number, time })
  }
  return planned
}

export interface Sender {
  nonce: bigint
  balance: bigint
}

export function checkFunds({ from }: TransactionArgs, { balance }: Sender, cost: bigint): void {
  if (cost <= balance) return
  const figures = `address ${from} have ${balance} want ${cost}`
  throw new RpcError(SIMULATION_CODE.insufficientFunds, `insufficient funds for gas * price + value: ${figures}`)
}

function checkNonce({ from, nonce }: TransactionArgs, sender: Sender) {
  if (nonce !== undefined && nonce !== sender.nonce) {
    const isLow = nonce < sender.nonce
    const code = isLow ? SIMULATION_CODE.nonceTooLow : SIMULATION_CODE.nonceTooHigh
    throw new RpcError(
      code,
      `nonce too ${isLow ? 'low' : 'high'}: address ${from}, tx: ${nonce} state: ${sender.nonce}`,
    )
  }
  if (!isUint64(sender.nonce + 1n))
    throw new RpcError(CODE.invalidInput, `nonce has max value: address ${from}, nonce: ${sender.nonce}`)
}

/** The checks of a send. As in Geth, a contract may be the sender. */
export function validate(call: TransactionArgs, sender: Sender, { baseFee }: BlockEnvironment): void {
  const { from, gas, value } = call
  const [gasFeeCap, gasPremium] = [feeCapOf(call) ?? 0n, tipOf(call) ?? 0n]
  checkNonce(call, sender)
  if (gasPremium > gasFeeCap) {
    const figures = `address ${from}, maxPriorityFeePerGas: ${gasPremium}, maxFeePerGas: ${gasFeeCap}`
    throw new RpcError(CODE.invalidInput, `max priority fee per gas higher than max fee per gas: ${figures}`)
  }
  if (gasFeeCap < baseFee) {
    const figures = `address ${from}, maxFeePerGas: ${gasFeeCap}, baseFee: ${baseFee}`
    throw new RpcError(SIMULATION_CODE.feeCapTooLow, `max fee per gas less than block base fee: ${figures}`)
  }
  checkFunds(call, sender, value + (gas ?? 0n) * gasFeeCap)
  const size = signedSize(messageOfCall(call, 'f', { nonce: sender.nonce, gasLimit: gas ?? 0n, gasFeeCap, gasPremium }))
  if (size > MAX_MESSAGE_BYTES)
    throw new RpcError(CODE.invalidInput, `oversized data: Filecoin takes messages of up to ${MAX_MESSAGE_BYTES} bytes`)
  if (gas !== undefined && gas < inclusionGas(size))
    throw new RpcError(SIMULATION_CODE.gasTooLow, `intrinsic gas too low: have ${gas}, want ${inclusionGas(size)}`)
}

/** The checks that need to know what the calls used. One that names no gas is taken to name just that. */
export function checkBlockGas(
  calls: readonly { call: TransactionArgs; sender: Sender; gasUsed: bigint }[],
  limit: bigint,
): void {
  let left = limit
  for (const { call, sender, gasUsed } of calls) {
    const gas = call.gas ?? gasUsed
    if (gas > left) throw new RpcError(SIMULATION_CODE.blockGasExceeded, `block gas limit reached: ${gas} > ${left}`)
    checkFunds(call, sender, call.value + gas * (feeCapOf(call) ?? 0n))
    left -= gasUsed
  }
}
