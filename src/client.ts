// Actions for a viem client: the gateway's methods that viem does not know.
// It imports only types, so that it loads none of the server.

import type { Client } from 'viem'
import type { z } from 'zod'
import type * as balances from './methods/balances.ts'
import type * as conversions from './methods/conversions.ts'
import type * as debug from './methods/debug.ts'
import type { describeAddress, describeTransaction } from './methods/describe.ts'
import type * as otterscan from './methods/otterscan.ts'
import type * as trace from './methods/trace.ts'

type Declarations = typeof trace &
  typeof debug &
  typeof otterscan &
  typeof balances &
  typeof conversions & { describeAddress: typeof describeAddress; describeTransaction: typeof describeTransaction }
type Action = keyof Declarations

/** The compiler holds this to the declarations: none may be missing or misspelt. */
const METHODS: { [Name in Action]: Declarations[Name]['name'] } = {
  traceBlock: 'trace_block',
  traceCall: 'trace_call',
  traceCallMany: 'trace_callMany',
  traceFilter: 'trace_filter',
  traceGet: 'trace_get',
  traceReplayBlockTransactions: 'trace_replayBlockTransactions',
  traceReplayTransaction: 'trace_replayTransaction',
  traceTransaction: 'trace_transaction',
  debugTraceBlockByHash: 'debug_traceBlockByHash',
  debugTraceBlockByNumber: 'debug_traceBlockByNumber',
  debugTraceCall: 'debug_traceCall',
  debugTraceTransaction: 'debug_traceTransaction',
  ethAddressToFilecoinAddress: 'Filecoin.EthAddressToFilecoinAddress',
  filecoinAddressToEthAddress: 'Filecoin.FilecoinAddressToEthAddress',
  getMessageCidByTransactionHash: 'Filecoin.EthGetMessageCidByTransactionHash',
  getTransactionHashByCid: 'Filecoin.EthGetTransactionHashByCid',
  describeAddress: 'filecoin_describeAddress',
  getBalanceChanges: 'filecoin_getBalanceChanges',
  describeTransaction: 'filecoin_describeTransaction',
  erigonGetHeaderByNumber: 'erigon_getHeaderByNumber',
  otsGetApiLevel: 'ots_getApiLevel',
  otsGetBlockDetails: 'ots_getBlockDetails',
  otsGetBlockDetailsByHash: 'ots_getBlockDetailsByHash',
  otsGetBlockTransactions: 'ots_getBlockTransactions',
  otsGetContractCreator: 'ots_getContractCreator',
  otsGetInternalOperations: 'ots_getInternalOperations',
  otsGetTransactionBySenderAndNonce: 'ots_getTransactionBySenderAndNonce',
  otsGetTransactionError: 'ots_getTransactionError',
  otsHasCode: 'ots_hasCode',
  otsSearchTransactionsAfter: 'ots_searchTransactionsAfter',
  otsSearchTransactionsBefore: 'ots_searchTransactionsBefore',
  otsTraceTransaction: 'ots_traceTransaction',
}

/** As in viem, a number may be a bigint. */
type WithBigInts<T> = T extends number ? T | bigint : T extends object ? { [Key in keyof T]: WithBigInts<T[Key]> } : T

/** An action's parameters, by the names that the method reference gives them. */
export type ActionParameters<Name extends Action> = WithBigInts<z.input<z.ZodObject<Declarations[Name]['params']>>>

/** An action's result, as it is on the wire: quantities are hex. */
export type ActionResult<Name extends Action> = z.output<Declarations[Name]['result']>

export type GatewayActions = { [Name in Action]: (parameters: ActionParameters<Name>) => Promise<ActionResult<Name>> }

const bigIntAsHex = (_key: string, value: unknown) => (typeof value === 'bigint' ? `0x${value.toString(16)}` : value)

/**
 * Extends a viem client with traces, conversions, descriptions, changes of balance and Otterscan's methods.
 *
 * @example
 * const client = createPublicClient({ transport: http('http://127.0.0.1:8545/ethereum') }).extend(gatewayActions)
 * const traces = await client.traceBlock({ block: 16n })
 */
export function gatewayActions(client: Pick<Client, 'request'>): GatewayActions {
  const request = client.request as (call: { method: string; params: unknown }) => Promise<unknown>
  const actions = Object.entries(METHODS).map(([name, method]) => [
    name,
    (parameters: object) => request({ method, params: JSON.parse(JSON.stringify(parameters, bigIntAsHex)) }),
  ])
  return Object.fromEntries(actions)
}
