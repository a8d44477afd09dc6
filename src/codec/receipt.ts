import { z } from 'zod'
import { EMPTY_BLOOM } from './bloom.ts'
import { type Hex, quantity, toHex } from './bytes.ts'
import { CborBytes, decodeCbor } from './cbor.ts'
import type { Cid } from './cid.ts'
import { effectiveGasPrice, gasCharges } from './gas.ts'
import type { Log } from './log.ts'
import type { Message } from './message.ts'
import type { Tipset } from './tipset.ts'
import type { Transaction } from './transaction.ts'

export interface MessageReceipt {
  exitCode: number
  returned: Uint8Array
  gasUsed: bigint
  eventsRoot: Cid | null
}

export type MinedTransaction = Transaction &
  Record<'blockHash' | 'blockNumber' | 'blockTimestamp' | 'transactionIndex', Hex>

/** One executed message: its transaction, and all of its receipt but the logs. */
export interface Execution {
  cid: Cid
  transaction: MinedTransaction
  exitCode: number
  gasUsed: Hex
  cumulativeGasUsed: Hex
  effectiveGasPrice: Hex
  contractAddress: Hex | null
  eventsRoot: Cid | null
}

export interface Receipt
  extends Pick<MinedTransaction, 'blockHash' | 'blockNumber' | 'transactionIndex' | 'type' | 'from' | 'to'>,
    Pick<Execution, 'gasUsed' | 'cumulativeGasUsed' | 'effectiveGasPrice' | 'contractAddress'> {
  transactionHash: Hex
  status: Hex
  logs: Log[]
  logsBloom: Hex
}

export type ReceiptLogs = Pick<Receipt, 'logs' | 'logsBloom'>

export const NO_LOGS: ReceiptLogs = { logs: [], logsBloom: EMPTY_BLOOM }

const Created = z.tuple([z.unknown(), z.unknown(), CborBytes])

/** The contract's address in what the address manager returns from a create. */
export const createdAddress = (returned: Uint8Array): Hex =>
  toHex(decodeCbor(Created, returned, 'result of a create')[2])

export interface ExecutedMessage {
  cid: Cid
  message: Message
  transaction: Transaction
  receipt: MessageReceipt
}

/** The fields by which a transaction or a log names its block. */
export const blockFieldsOf = ({ hash, height, timestamp }: Tipset) => ({
  blockHash: hash,
  blockNumber: quantity(height),
  blockTimestamp: quantity(timestamp),
})

/** As in Geth, a mined transaction's `gasPrice` is the receipt's. That of a legacy one is signed, and so must stay. */
export const withPricePaid = (transaction: MinedTransaction, price: Hex): MinedTransaction =>
  transaction.maxFeePerGas ? { ...transaction, gasPrice: price } : transaction

export function toExecutions(tipset: Tipset, messages: readonly ExecutedMessage[]): Execution[] {
  const baseFee = BigInt(tipset.baseFee)
  const blockFields = blockFieldsOf(tipset)
  let cumulativeGasUsed = 0n
  return messages.map(({ cid, message, transaction, receipt }, index) => {
    const { exitCode, gasUsed, eventsRoot } = receipt
    const price = quantity(effectiveGasPrice(message, gasUsed, baseFee))
    cumulativeGasUsed += gasUsed
    return {
      cid,
      transaction: withPricePaid({ ...transaction, ...blockFields, transactionIndex: quantity(index) }, price),
      exitCode,
      gasUsed: quantity(gasUsed),
      cumulativeGasUsed: quantity(cumulativeGasUsed),
      effectiveGasPrice: price,
      contractAddress: transaction.to === null && exitCode === 0 ? createdAddress(receipt.returned) : null,
      eventsRoot,
    }
  })
}

/** A legacy transaction's one price is both of its caps. */
export function offerOf({ gas, gasPrice, maxFeePerGas = gasPrice, maxPriorityFeePerGas = gasPrice }: Transaction) {
  return { gasLimit: BigInt(gas), gasFeeCap: BigInt(maxFeePerGas), gasPremium: BigInt(maxPriorityFeePerGas) }
}

/** What its sender paid. A message that could not start costs nothing. */
export function feesPaid({ transaction, gasUsed }: Execution, baseFee: bigint) {
  const offer = { ...offerOf(transaction), ...(!BigInt(gasUsed) && { gasLimit: 0n }) }
  const { burnt, overestimation, tip } = gasCharges(offer, BigInt(gasUsed), baseFee)
  return { baseFeeBurn: burnt - overestimation, overestimationBurn: overestimation, tip, total: burnt + tip }
}

export function toReceipt(execution: Execution, { logs, logsBloom }: ReceiptLogs): Receipt {
  const { hash, blockHash, blockNumber, transactionIndex, type, from, to } = execution.transaction
  return {
    transactionHash: hash,
    blockHash,
    blockNumber,
    transactionIndex,
    type,
    from,
    to,
    status: execution.exitCode === 0 ? '0x1' : '0x0',
    contractAddress: execution.contractAddress,
    gasUsed: execution.gasUsed,
    cumulativeGasUsed: execution.cumulativeGasUsed,
    effectiveGasPrice: execution.effectiveGasPrice,
    logs,
    logsBloom,
  }
}
