/** Lotus's traces, with the created code filled in and a frame for each transaction that never reached an actor. */
import { contracts, type Json, lotus, scenario } from '../recording.ts'
import { receiptOf, receipts } from './chain.ts'
import { QUANTITY } from './pattern.ts'

// The proxy has an immutable, so its deployed code differs from the compiler's.
const createdCode = ({ action, result }: Json) =>
  result.address === scenario.contracts.Proxy
    ? lotus('eth_getCode', result.address, 'latest')
    : Object.values(contracts).find(({ bytecode }) => action.init.startsWith(bytecode))?.deployedBytecode

function corrected(frame: Json) {
  const code = frame.type === 'create' && !frame.error && createdCode(frame)
  return code ? { ...frame, result: { ...frame.result, code } } : frame
}

const failedStart = ({ from, to }: Json) => ({
  type: 'call',
  traceAddress: [],
  subtraces: 0,
  error: /./,
  action: { from, to },
  result: { gasUsed: QUANTITY },
})

const byTransaction = new Map(
  receipts.flatMap((inBlock) => {
    const frames: Json[] = inBlock.length ? lotus('trace_block', inBlock[0].blockNumber) : []
    return inBlock.map((receipt): [string, Json[]] => {
      const { transactionHash, transactionIndex } = receipt
      const own = frames.filter((frame) => frame.transactionHash === transactionHash).map(corrected)
      const standIn = { ...failedStart(receipt), transactionHash, transactionPosition: Number(transactionIndex) }
      return [transactionHash, own.length ? own : [standIn]]
    })
  }),
)

export const framesOf = (hash: string) => byTransaction.get(hash) ?? null

export function filtered({ fromBlock, toBlock, fromAddress, toAddress, after = 0, count = Infinity }: Json) {
  return receipts
    .slice(Number(fromBlock), Number(toBlock) + 1)
    .flat()
    .flatMap((receipt) => framesOf(receipt.transactionHash) ?? [])
    .filter(({ action }) => fromAddress?.includes(action.from) ?? true)
    .filter(({ action, result }) => toAddress?.includes(action.to ?? result.address) ?? true)
    .slice(Number(after), Number(after) + Number(count))
}

export function replayed(entry: Json) {
  const trace = entry.trace?.map(corrected) ?? [failedStart(receiptOf(entry.transactionHash))]
  return { ...entry, trace, output: trace[0].type === 'create' ? trace[0].result.code : entry.output }
}
