import { type Json, lotus, type RpcResponse, scenario } from '../recording.ts'
import { called, estimated, needsSimulation, refused } from './calls.ts'
import { block, feeHistory, logs, receiptOf, receipts, transaction } from './chain.ts'
import { error, ok, oneOf, QUANTITY } from './pattern.ts'
import { filtered, framesOf, replayed } from './traces.ts'

export type Group = 'blocks' | 'state' | 'logs' | 'traces' | 'calls' | 'simulation'

const { inHead, inPool, inPoolAfterGap, nativeInPool } = scenario.transactions
const WAITING = new Set<string>([inHead, inPool, inPoolAfterGap, nativeInPool].map(({ hash }) => hash))

const isNullRound = ({ error }: RpcResponse) => error?.code === 12
const isFuture = ({ error }: RpcResponse) => /future epoch/.test(error?.message ?? '')

export function groupOf(method: string, [first]: Json[], response: RpcResponse): Group {
  if (method.startsWith('trace_')) return 'traces'
  if (method.endsWith('Logs')) return 'logs'
  if (/Balance|Code|StorageAt|TransactionCount$|Address/.test(method)) return 'state'
  if (isNullRound(response) || isFuture(response)) return 'blocks'
  if (/^eth_(call|estimateGas)$/.test(method)) return needsSimulation(method, first) ? 'simulation' : 'calls'
  return /^eth_(gasPrice|maxPriorityFeePerGas|baseFee|feeHistory|sendRawTransaction)$/.test(method) ? 'calls' : 'blocks'
}

function state(method: string, [address, block]: Json[], { result, error: failed }: RpcResponse) {
  // At `pending` Lotus asks its pool, which knows no contract's nonce.
  const isAccount = Object.values(scenario.accounts).some((account) => account.address === address)
  if (method === 'eth_getTransactionCount' && block === 'pending' && !isAccount)
    return oneOf(failed ? '0x0' : result, lotus(method, address, 'latest'))
  if (!failed) return result
  return method === 'eth_getCode' ? '0x' : '0x0'
}

/** The pattern of the right response to a request, given Lotus's response. */
export function rightAnswer(method: string, params: Json[], response: RpcResponse): unknown {
  const { result, error: failed } = response
  const [first] = params
  if (isNullRound(response)) return error(12, 'requested epoch was a null round', failed?.data)
  if (isFuture(response)) return method.startsWith('trace_') ? oneOf(ok(null), error(-32000)) : ok(null)
  switch (method) {
    case 'web3_clientVersion':
      return ok(/./)
    case 'eth_syncing':
      return ok(oneOf(false, { highestBlock: QUANTITY }))
    case 'eth_gasPrice':
    case 'eth_maxPriorityFeePerGas':
    case 'eth_baseFee':
      return ok((fee: string) => Math.abs(Number(fee) / result - 1) < 0.25)
    case 'eth_feeHistory':
      return failed ? error(-32602) : ok(feeHistory(params))
    case 'eth_getBlockByNumber':
      if (first === 'pending') return ok({ baseFeePerGas: QUANTITY, gasLimit: QUANTITY, transactions: Array.isArray })
      return ok(block(failed ? lotus(method, '0x0', false) : result))
    case 'eth_getBlockByHash':
      return ok(
        first === scenario.reorg.before.eth_getBlockByNumber.hash
          ? oneOf(null, { hash: first })
          : (block(result) ?? null),
      )
    case 'eth_getTransactionByHash':
      return ok(WAITING.has(first) ? { hash: first, blockHash: null, blockNumber: null } : transaction(result))
    case 'eth_getTransactionByBlockHashAndIndex':
    case 'eth_getTransactionByBlockNumberAndIndex':
      return ok(transaction(result) ?? null)
    case 'eth_getBlockReceipts':
      return ok(result && receipts[Number(first)])
    case 'eth_getTransactionReceipt':
      return ok(receiptOf(first))
    case 'Filecoin.EthGetMessageCidByTransactionHash':
    case 'Filecoin.EthGetTransactionHashByCid':
      return ok(receiptOf(method.endsWith('ByCid') ? result : first) ? result : oneOf(result, null))
    case 'eth_getLogs':
      if (failed?.code === -32005) return oneOf(error(-32005, /block range too large/), error(-32602, /beyond/))
      return failed && first.fromBlock !== 'safe' ? { error: { code: oneOf(-32602, -32000) } } : ok(logs(first))
    case 'trace_block':
      return ok(filtered({ fromBlock: first, toBlock: first }))
    case 'trace_transaction':
      return ok(framesOf(first))
    case 'trace_filter':
      return ok(filtered(first))
    case 'trace_replayBlockTransactions':
      return ok(result.map(replayed))
    case 'eth_getBalance':
    case 'eth_getCode':
    case 'eth_getStorageAt':
    case 'eth_getTransactionCount':
      return ok(state(method, params, response))
    case 'eth_call':
      return called(first, response)
    case 'eth_estimateGas':
      return estimated(response)
    case 'eth_sendRawTransaction':
      return refused(first)
    default:
      return ok(result)
  }
}
