import { erc20Abi, parseEventLogs, TransactionReceiptNotFoundError } from 'viem'
import type { Activity, Sent } from './activity.ts'
import { reader, realBlock, reference } from './endpoint.ts'

/** What every indexer here stores: a kind, a block number, and values in the order that this file gives them. */
export type Row = [kind: 'block' | 'transfer' | 'store', block: number, ...values: unknown[]]

/** Rows up to a block, in a form that compares whatever their order, letter case and number types. */
export const comparable = (rows: Row[], toBlock: number) =>
  rows
    .filter(([, block]) => block <= toBlock)
    .map((row) => row.join(' ').toLowerCase())
    .sort()

async function blockRow(number: number): Promise<Row> {
  const { hash, timestamp } = (await realBlock(number)) ?? (await reader.getBlock({ blockNumber: BigInt(number) }))
  return ['block', number, hash, timestamp]
}

/** From the receipt and from what was sent, so from none of the log searches and traces that indexers rely on. */
async function transactionRows({ hash, store }: Sent): Promise<Row[]> {
  const receipt = await reference.getTransactionReceipt({ hash }).catch((error: unknown) => {
    if (!(error instanceof TransactionReceiptNotFoundError)) throw error
  })
  if (receipt?.status !== 'success') return []
  const { blockHash, blockNumber, gasUsed, logs } = receipt
  const block = Number(blockNumber)
  if (store) return [['store', block, blockHash, hash, store.caller, store.value]]
  return parseEventLogs({ abi: erc20Abi, eventName: 'Transfer', logs }).map(({ args }) => [
    'transfer',
    block,
    blockHash,
    hash,
    gasUsed,
    args.from,
    args.to,
    args.value,
  ])
}

/** The rows that the chain now holds. */
export async function chainRows({ startBlock, sent }: Activity, toBlock: number) {
  const rows: Row[] = []
  for (let number = startBlock; number <= toBlock; number++) rows.push(await blockRow(number))
  for (const transaction of sent) rows.push(...(await transactionRows(transaction)))
  return comparable(rows, toBlock)
}
