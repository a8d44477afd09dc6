import { z } from 'zod'
import type { BlockNumber } from '../chain/resolver.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { SubscriptionTopic } from '../follow/subscriptions/feed.ts'
import { CODE, type Connection, RpcError } from '../support/index.ts'
import { findLogs } from './logs.ts'
import { type Caller, method } from './method.ts'
import { LogFilter, Switch } from './params.ts'
import { Data32, Log, Transaction } from './results.ts'

const ID = 'expected an id: 0x and up to 64 hex digits'

/** Some clients hold an id as a number, and send it back without its leading zeros. */
const Id = z
  .string(ID)
  .regex(/^0[xX][0-9a-fA-F]{1,64}$/, ID)
  .transform((text): Hex => `0x${text.slice(2).toLowerCase().padStart(64, '0')}`)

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
  handle: ({ id }, { follow, task }) => follow.filters.changes(id, task),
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

const KINDS = ['newHeads', 'logs', 'newPendingTransactions'] as const

const Kind = z.enum(KINDS, `expected one of ${KINDS.join(', ')}`)

/** Whatever is not a switch was meant as a filter, so the filter's fault is the one to name. */
const Options = z
  .union([LogFilter, Switch], {
    error: ({ errors }) => errors[0]?.map(({ path, message }) => [...path, message].join(': '))[0],
  })
  .optional()

/** Geth's code and first words, by which clients know to poll instead. */
function connectionOf({ connection }: Caller): Connection {
  if (connection) return connection
  throw new RpcError(CODE.methodNotFound, 'notifications not supported over HTTP: use a WebSocket, or a filter')
}

const invalidOptions = (why: string) => new RpcError(CODE.invalidParams, `invalid argument 1 (options): ${why}`)

function boundOf(block: BlockNumber | undefined): number | undefined {
  if (block === 'earliest') return 0
  return typeof block === 'number' ? block : undefined
}

function topicOf(kind: z.output<typeof Kind>, options: z.output<typeof Options>, dialect: Dialect): SubscriptionTopic {
  if (kind === 'newHeads') return { kind, dialect }
  if (kind === 'newPendingTransactions') {
    if (typeof options === 'object') throw invalidOptions('expected true for whole transactions, or false for hashes')
    return { kind, full: options ?? false }
  }
  if (typeof options === 'boolean') throw invalidOptions('expected a filter object')
  const { criteria, fromBlock, toBlock, blockHash } = options ?? LogFilter.parse({})
  if (blockHash || toBlock === 'safe' || toBlock === 'finalized') {
    throw invalidOptions('a subscription follows the latest block; use eth_newFilter for blockHash, safe or finalized')
  }
  const [from, to] = [boundOf(fromBlock), boundOf(toBlock)]
  if (to !== undefined && (from ?? 0) > to) throw invalidOptions('fromBlock is after toBlock')
  return { kind, dialect, scope: { criteria, from, to } }
}

export const subscribe = method({
  name: 'eth_subscribe',
  aliases: ['Filecoin.EthSubscribe'],
  summary: 'On a WebSocket, announces new heads, logs that match a filter, or transactions that enter the pool.',
  params: { kind: Kind, options: Options },
  result: Data32,
  cost: 5,
  hasSideEffects: true,
  async handle({ kind, options }, context) {
    const { chain, follow, dialect, task } = context
    const [connection, topic] = [connectionOf(context), topicOf(kind, options, dialect)]
    if (topic.kind === 'logs')
      topic.scope.criteria = await chain.logs.resolve(topic.scope.criteria, (await chain.head.current()).latest, task)
    return follow.hub.subscribe(connection, topic)
  },
})

export const unsubscribe = method({
  name: 'eth_unsubscribe',
  aliases: ['Filecoin.EthUnsubscribe'],
  summary: 'Ends a subscription of this WebSocket. False if there was none.',
  params: { id: Id },
  result: z.boolean(),
  cost: 1,
  hasSideEffects: true,
  handle: ({ id }, context) => context.follow.hub.unsubscribe(connectionOf(context).socket, id),
})
