import * as blocks from './blocks.ts'
import * as calls from './calls.ts'
import * as conversions from './conversions.ts'
import * as follow from './follow.ts'
import { getLogs } from './logs.ts'
import type { Method } from './method.ts'
import * as network from './network.ts'
import * as wallet from './sending.ts'
import * as state from './state.ts'
import * as traces from './trace.ts'
import * as transactions from './transactions.ts'

const groups: Record<string, Record<string, Method>> = {
  Network: network,
  Blocks: blocks,
  Transactions: transactions,
  Logs: { getLogs },
  State: state,
  Calls: calls,
  'Fees and sending': wallet,
  'Filters and subscriptions': follow,
  Traces: traces,
  Conversions: conversions,
}

/** Every method, by subject. The registry, the OpenRPC document and the docs all derive from this. */
export const METHOD_GROUPS: readonly { title: string; methods: Method[] }[] = Object.entries(groups).map(
  ([title, methods]) => ({ title, methods: Object.values(methods) }),
)
