import { z } from 'zod'
import { findLogs } from '../logs.ts'
import { method } from '../method.ts'
import { LogFilter, Switch } from '../params.ts'
import { Data32, Log, Transaction } from '../results.ts'
import { Id } from './params.ts'

export const newFilter = method({
  name: 'eth_newFilter',
  aliases: ['Filecoin.EthNewFilter'],
  summary: 'Makes a filter of logs. If it starts at an earlier block, its first polls bring the history.',
  params: { filter: LogFilter.prefault({}) },
  result: Data32,
  cost: 5,
  hasSideEffects: true,
  handle: ({ filter }, { follow, client, dialect }) => follow.filters.ofLogs(client, dialect, filter),
})

export const newBlockFilter = method({
  name: 'eth_newBlockFilter',
  aliases: ['Filecoin.EthNewBlockFilter'],
  summary: 'Makes a filter of the hashes of new blocks.',
  params: {},
  result: Data32,
  cost: 5,
  hasSideEffects: true,
  handle: (_, { follow, client, dialect }) => follow.filters.ofBlocks(client, dialect),
})

export const newPendingTransactionFilter = method({
  name: 'eth_newPendingTransactionFilter',
  aliases: ['Filecoin.EthNewPendingTransactionFilter'],
  summary: 'Makes a filter of the transactions that enter the pool, in full or as hashes.',
  params: { full: Switch.default(false) },
  result: Data32,
  cost: 5,
  hasSideEffects: true,
  handle: ({ full }, { follow, client }) => follow.filters.ofPending(client, full),
})

export const getFilterChanges = method({
  name: 'eth_getFilterChanges',
  aliases: ['Filecoin.EthGetFilterChanges'],
  summary: 'What a filter has not reported yet. Logs that a re-org has dropped come first, marked as removed.',
  params: { id: Id },
  result: z.array(z.union([Data32, Log, Transaction])),
  cost: 5,
  hasSideEffects: true,
  handle: ({ id }, { follow, isGone }) => follow.filters.changes(id, isGone),
})

export const getFilterLogs = method({
  name: 'eth_getFilterLogs',
  aliases: ['Filecoin.EthGetFilterLogs'],
  summary: 'All the logs that match a log filter so far, whether it has reported them or not.',
  params: { id: Id },
  result: z.array(Log),
  cost: 10,
  async handle({ id }, context) {
    const { query, dialect } = await context.follow.filters.queryOf(id)
    if (query.blockHash) return findLogs(query, { ...context, dialect })
    // Unlike eth_getLogs, a filter may reach into the future.
    const { rounds } = context.chain
    const { fromBlock = query.toBlock === 'safe' || query.toBlock === 'finalized' ? query.toBlock : 'latest' } = query
    const [first, last] = await Promise.all([rounds.find(fromBlock), rounds.find(query.toBlock ?? 'latest')])
    const { height: toBlock } = last ?? (await rounds.get('latest'))
    if (!first || first.height > toBlock) return []
    return findLogs({ ...query, fromBlock: first.height, toBlock }, { ...context, dialect })
  },
})

export const uninstallFilter = method({
  name: 'eth_uninstallFilter',
  aliases: ['Filecoin.EthUninstallFilter'],
  summary: 'Removes a filter. False if there was none.',
  params: { id: Id },
  result: z.boolean(),
  cost: 1,
  hasSideEffects: true,
  handle: ({ id }, { follow }) => follow.filters.uninstall(id),
})
