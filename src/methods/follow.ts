import { z } from 'zod'
import type { BlockNumber } from '../chain/resolver.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { SubscriptionTopic } from '../follow/subscriptions/notices.ts'
import { CODE, type Connection, RpcError } from '../support/index.ts'
import { listOf } from './collections.ts'
import { findLogs } from './logs.ts'
import { type Caller, method } from './method.ts'
import { fields, Hash, LogFilter, optional, Switch } from './params.ts'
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
    // A filter reports only what is executed.
    const find = (block: BlockNumber = 'latest') => rounds.find(block === 'pending' ? 'latest' : block)
    const [first, last] = await Promise.all([find(fromBlock), find(query.toBlock)])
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

const KINDS = ['newHeads', 'logs', 'newPendingTransactions', 'transactionReceipts'] as const

const SubscriptionKind = z.enum(KINDS, `expected one of ${KINDS.join(', ')}`)

/** Geth's limit. */
const MAX_HASHES = 200

const ReceiptQuery = fields(
  {
    transactionHashes: optional(
      listOf(Hash, 'expected a list of hashes', z.maxLength(MAX_HASHES, `expected at most ${MAX_HASHES} hashes`)),
    ),
  },
  'expected an object with transactionHashes',
)

/** Some clients send an empty object for no options. */
const Fullness = z.union(
  [Switch, z.strictObject({}).transform(() => false)],
  'expected true for whole transactions, or false for hashes',
)

/** What they must be depends on the kind, so they are checked once that is known. */
const Options = z
  .unknown()
  .meta({ description: 'A log filter, a switch for whole transactions, or {transactionHashes}.' })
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

function topicOf(kind: z.output<typeof SubscriptionKind>, options: unknown, dialect: Dialect): SubscriptionTopic {
  function read<T>(schema: z.ZodType<T>): T {
    const { data, error } = schema.safeParse(options ?? {})
    if (!error) return data
    const { path = [], message } = error.issues[0] ?? {}
    throw invalidOptions([...path, message].join(': '))
  }

  if (kind === 'newHeads') return { kind, dialect }
  if (kind === 'newPendingTransactions') return { kind, full: read(Fullness) }
  if (kind === 'transactionReceipts') return { kind, dialect, hashes: read(ReceiptQuery).transactionHashes ?? [] }
  const { criteria, fromBlock, toBlock, blockHash } = read(LogFilter)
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
  summary: 'On a WebSocket, announces new heads, receipts, logs that match a filter, or what enters the pool.',
  params: { kind: SubscriptionKind, options: Options },
  result: Data32,
  cost: 5,
  hasSideEffects: true,
  async handle({ kind, options }, context) {
    const { follow, dialect } = context
    return follow.hub.subscribe(connectionOf(context), topicOf(kind, options, dialect))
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
