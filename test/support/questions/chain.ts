/** Lotus's blocks, transactions, receipts and logs, with the gateway's corrections. */
import { type Json, lotus, scenario } from '../recording.ts'
import { absent, HASH, hex, QUANTITY } from './pattern.ts'

const EMPTY_TRIE = '0x56e81f171bcc55a6ff8345e692c0f86e5b48e01b996cadc001622fb5e363b421'

const { latest } = scenario.blocks
const heights = Array.from({ length: latest + 1 }, (_, n) => n)
const headers = [...heights.map(hex), 'pending'].map((block) => lotus('eth_getBlockByNumber', block, false))

const stamped = (item: Json) => ({ ...item, blockTimestamp: headers[Number(item.blockNumber)].timestamp })

export const transaction = (t: Json) =>
  t && {
    ...stamped(t),
    accessList: t.type === '0x0' ? absent : [],
    chainId: t.chainId === '0x0' ? absent : t.chainId,
    ...(t.type === '0x2' && { yParity: t.v, gasPrice: QUANTITY }),
  }

export const block = (b: Json) =>
  b && {
    ...b,
    miner: /^0x[0-9a-f]{40}$/,
    stateRoot: HASH,
    receiptsRoot: HASH,
    size: QUANTITY,
    transactionsRoot: (root: string) => HASH.test(root) && (root === EMPTY_TRIE) === !b.transactions.length,
    transactions: b.transactions.map((t: Json) => (typeof t === 'string' ? t : transaction(t))),
  }

/** A gap in one receipt's log indexes is a log with no topics and no data, which Lotus leaves out. */
const withEmptyLogs = (logs: Json[]) =>
  logs.flatMap((log, i) =>
    i && Number(log.logIndex) === Number(logs[i - 1].logIndex) + 2
      ? [{ ...log, topics: [], data: '0x', logIndex: hex(log.logIndex - 1) }, log]
      : [log],
  )

/** By height; a null round has none. */
export const receipts: Json[][] = heights.map((height) => {
  let gasSoFar = 0
  return (lotus('eth_getBlockReceipts', hex(height)) ?? []).map((receipt: Json) => {
    gasSoFar += Number(receipt.gasUsed)
    return {
      ...receipt,
      root: absent,
      cumulativeGasUsed: hex(gasSoFar),
      logs: withEmptyLogs(receipt.logs).map(stamped),
    }
  })
})

export const receiptOf = (hash: string) => receipts.flat().find((receipt) => receipt.transactionHash === hash) ?? null

export function logs({ fromBlock = 'latest', toBlock = 'latest', blockHash, address, topics = [] }: Json) {
  const height = (tag: string) => ({ latest, earliest: 0, safe: 0 })[tag] ?? Number(tag)
  const within = (log: Json) =>
    blockHash ? log.blockHash === blockHash : height(fromBlock) <= log.blockNumber && log.blockNumber <= height(toBlock)
  const allows = (wanted: unknown, value: string) => {
    const choices = [wanted ?? []].flat()
    return !choices.length || choices.includes(value)
  }
  return receipts
    .flat()
    .flatMap((receipt) => receipt.logs)
    .filter((log) => within(log) && allows(address, log.address) && topics.length <= log.topics.length)
    .filter((log) => topics.every((wanted: unknown, i: number) => allows(wanted, log.topics[i])))
}

/** One entry for every number from the oldest block on, null rounds too, and the next block's base fee last. */
export function feeHistory([count, newest, percentiles]: Json[]) {
  const last = newest === 'latest' ? latest : Number(newest)
  const span = heights.slice(Math.max(0, last - Number(count) + 1), last + 1)
  const fee = (height: number) => headers.slice(height).find(Boolean).baseFeePerGas
  const usage = (header: Json) => (header ? header.gasUsed / header.gasLimit : 0)
  return {
    oldestBlock: hex(last + 1 - span.length),
    baseFeePerGas: [...span, last + 1].map(fee),
    gasUsedRatio: span.map((height) => (ratio: number) => Math.abs(ratio - usage(headers[height])) < 1e-9),
    ...(percentiles?.length && { reward: span.map(() => percentiles.map(() => QUANTITY)) }),
  }
}
