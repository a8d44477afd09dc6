import { type Account, canSend } from '../../evm/account.ts'
import type { BlockEnvironment } from '../../evm/environment.ts'
import type { BlockOverrides, StateOverrides } from '../../evm/overrides.ts'
import type { Call } from '../../evm/session.ts'
import { RpcError } from '../../support/index.ts'

/** The codes that the specification of eth_simulateV1 gives. */
export const SIMULATION_CODE = {
  failed: -32015,
  nonceTooLow: -38010,
  nonceTooHigh: -38011,
  feeCapTooLow: -38012,
  insufficientFunds: -38014,
  numberOutOfOrder: -38020,
  timeOutOfOrder: -38021,
  senderIsNoAccount: -38024,
  tooMuch: -38026,
} as const

const MAX_BLOCKS = 256
const MAX_CALLS = 10_000

export type SimulatedCall = Call &
  Partial<Record<'gas' | 'gasPrice' | 'maxFeePerGas' | 'maxPriorityFeePerGas' | 'nonce', bigint | undefined>>

export interface BlockRequest {
  blockOverrides?: BlockOverrides | undefined
  stateOverrides?: StateOverrides | undefined
  calls?: readonly SimulatedCall[] | undefined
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

export const feeCapOf = (call: SimulatedCall): bigint => call.maxFeePerGas ?? call.gasPrice ?? 0n
export const tipOf = (call: SimulatedCall): bigint => call.maxPriorityFeePerGas ?? call.gasPrice ?? 0n

export function checkFunds(sender: Account, cost: bigint): void {
  if (cost <= sender.balance) return
  const figures = `address ${sender.address} have ${sender.balance} want ${cost}`
  throw new RpcError(SIMULATION_CODE.insufficientFunds, `insufficient funds for gas * price + value: ${figures}`)
}

/** What a block's producer would check. */
export function validate(call: SimulatedCall, sender: Account, baseFee: bigint): void {
  const { address, kind, nonce } = sender
  if (!canSend(kind)) {
    throw new RpcError(SIMULATION_CODE.senderIsNoAccount, `sender not an eoa: address ${address}`)
  }
  if (call.nonce !== undefined && call.nonce !== nonce) {
    const [code, side] =
      call.nonce < nonce ? [SIMULATION_CODE.nonceTooLow, 'low'] : [SIMULATION_CODE.nonceTooHigh, 'high']
    throw new RpcError(code, `nonce too ${side}: address ${address}, tx: ${call.nonce} state: ${nonce}`)
  }
  if (feeCapOf(call) < baseFee) {
    const figures = `address ${address}, maxFeePerGas: ${feeCapOf(call)}, baseFee: ${baseFee}`
    throw new RpcError(SIMULATION_CODE.feeCapTooLow, `max fee per gas less than block base fee: ${figures}`)
  }
  checkFunds(sender, call.value + (call.gas ?? 1n) * feeCapOf(call))
}
