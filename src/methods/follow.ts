import { z } from 'zod'
import type { BlockNumber } from '../chain/resolver.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { SubscriptionTopic } from '../follow/subscriptions/subscription.ts'
import type { Connection } from '../support/connection.ts'
import { CODE, RpcError } from '../support/errors.ts'
import { Id } from './follow/params.ts'
import { type Caller, method } from './method.ts'
import { LogFilter, Switch } from './params.ts'
import { Data32 } from './results.ts'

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
  handle: ({ kind, options }, context) =>
    context.follow.hub.subscribe(connectionOf(context), topicOf(kind, options, context.dialect)),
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
