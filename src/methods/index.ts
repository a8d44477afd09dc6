// One declaration for each JSON-RPC method.

import { getBalanceChanges } from './balances.ts'
import * as blocks from './blocks.ts'
import * as calls from './calls.ts'
import * as conversions from './conversions.ts'
import * as debug from './debug.ts'
import { describeAddress, describeTransaction } from './describe.ts'
import * as follow from './follow.ts'
import { getLogs } from './logs.ts'
import type { Method } from './method.ts'
import { nativeMethods } from './native.ts'
import * as network from './network.ts'
import * as otterscan from './otterscan.ts'
import * as rawTransactions from './raw-transactions.ts'
import * as sending from './sending.ts'
import * as state from './state.ts'
import * as trace from './trace.ts'
import * as transactions from './transactions.ts'
import * as unsupported from './unsupported.ts'

const groups: Record<string, Record<string, Method>> = {
  Network: network,
  Blocks: blocks,
  Transactions: { ...transactions, ...rawTransactions },
  Logs: { getLogs },
  State: state,
  Calls: calls,
  'Fees and sending': sending,
  'Filters and subscriptions': follow,
  Traces: { ...trace, ...debug },
  Otterscan: otterscan,
  "Filecoin's own terms": { ...conversions, describeAddress, describeTransaction, getBalanceChanges },
  "Filecoin's native API": nativeMethods,
  'Not available': unsupported,
}

/** Every method, by subject. The registry, the OpenRPC document and the docs all derive from this. */
export const METHOD_GROUPS: readonly { title: string; methods: Method[] }[] = Object.entries(groups).map(
  ([title, methods]) => ({ title, methods: Object.values(methods) }),
)
