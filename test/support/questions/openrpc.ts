import { encodeFunctionData } from 'viem'
import { groupBy } from '../../../src/support/index.ts'
import { contracts, exchanges, lotus, scenario } from '../recording.ts'

export type Question = [method: string, ...params: unknown[]]

const { accounts, transactions } = scenario
const { hash } = transactions.delegateAndFail
const { blockHash, blockNumber, transactionIndex } = lotus('eth_getTransactionReceipt', hash)
const data = encodeFunctionData({
  abi: contracts.Token.abi,
  functionName: 'transfer',
  args: [accounts.bob.address, 1n],
})
const transfer = { from: accounts.alice.address, to: scenario.contracts.Token, data }
const TRACERS = ['callTracer', 'flatCallTracer', '4byteTracer', 'noopTracer']

/** Of each method, about this many, evenly spread. */
const SAMPLE = 30

const recorded = [...groupBy(exchanges(), ({ method }) => method).values()]
  .flatMap((asked) => asked.filter((_, at) => at % Math.ceil(asked.length / SAMPLE) === 0))
  .map(({ method, params }): Question => [method, ...params])
const estimable = exchanges().find(({ method, response }) => method === 'eth_estimateGas' && response.result)?.params[0]

/** Recorded questions, and some for each method that Lotus was not asked or does not have. */
export const QUESTIONS: Question[] = [
  ...recorded,
  ['net_peerCount'],
  ['eth_capabilities'],
  ['web3_sha3', '0x00'],
  ['rpc.discover'],
  ['eth_getUncleByBlockHashAndIndex', blockHash, '0x0'],
  ['eth_getUncleByBlockNumberAndIndex', blockNumber, '0x0'],
  ['eth_getUncleCountByBlockHash', blockHash],
  ['eth_getUncleCountByBlockNumber', blockNumber],
  ['eth_getBlockByNumber', 'pending', true],
  ['Filecoin.EthGetBlockReceiptsLimited', blockNumber, -1],
  ['Filecoin.EthGetTransactionByHashLimited', hash, -1],
  ['Filecoin.EthGetTransactionReceiptLimited', hash, -1],
  ['eth_getStorageValues', { [transfer.to]: ['0x0'] }, 'latest'],
  ['eth_simulateV1', { blockStateCalls: [{ calls: [transfer, { ...transfer, data: '0x12345678' }] }] }, 'latest'],
  ['eth_simulateV1', { blockStateCalls: [{ calls: [transfer] }], returnFullTransactions: true }, 'latest'],
  ['eth_createAccessList', estimable],
  ['eth_fillTransaction', estimable],
  ['txpool_content'],
  ['txpool_contentFrom', lotus('eth_getTransactionByHash', transactions.inPool.hash).from],
  ['txpool_inspect'],
  ['txpool_status'],
  ['debug_getRawTransaction', hash],
  ...Object.values(transactions).map((one): Question => ['filecoin_describeTransaction', one.hash]),
  ['filecoin_describeAddress', transfer.from],
  ['filecoin_getBalanceChanges', blockNumber],
  ['eth_getRawTransactionByHash', hash],
  ['eth_getRawTransactionByBlockHashAndIndex', blockHash, transactionIndex],
  ['eth_getRawTransactionByBlockNumberAndIndex', blockNumber, transactionIndex],
  ['eth_getHeaderByHash', blockHash],
  ['eth_getHeaderByNumber', blockNumber],
  ['eth_getAccountInfo', transfer.to, 'latest'],
  ...TRACERS.flatMap((tracer): Question[] => [
    ['debug_traceTransaction', hash, { tracer }],
    ['debug_traceBlockByHash', blockHash, { tracer }],
    ['debug_traceBlockByNumber', blockNumber, { tracer }],
    ['debug_traceCall', transfer, 'latest', { tracer }],
  ]),
  ['debug_traceCall', transfer, 'latest', { tracer: 'prestateTracer' }],
  ['debug_traceTransaction', hash, { tracer: 'gasProfileTracer' }],
  ['trace_call', transfer, ['trace', 'stateDiff']],
  ['trace_callMany', [[transfer, ['trace']]]],
  ['trace_get', hash, ['0x0']],
  ['trace_replayTransaction', hash, ['trace']],
  ['erigon_getHeaderByNumber', blockNumber],
  ['ots_getApiLevel'],
  ['ots_hasCode', transfer.to],
  ['ots_getBlockDetails', blockNumber],
  ['ots_getBlockDetailsByHash', blockHash],
  ['ots_getBlockTransactions', blockNumber, 0, 25],
  ['ots_getContractCreator', transfer.to],
  ['ots_getInternalOperations', transactions.spawn.hash],
  ['ots_getTransactionError', transactions.revertString.hash],
  ['ots_getTransactionBySenderAndNonce', transfer.from, 0],
  ['ots_searchTransactionsAfter', transfer.from, 0, 5],
  ['ots_searchTransactionsBefore', transfer.from, 0, 5],
  ['ots_traceTransaction', hash],
]
