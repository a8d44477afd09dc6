// What a client may subscribe to, which notices it is sent, and how they are framed.

import type { Hex } from '../../codec/bytes.ts'
import type { Dialect } from '../../codec/dialect.ts'
import { type Log, logMatcher } from '../../codec/log.ts'
import type { Receipt } from '../../codec/receipt.ts'
import { type EventFilter, type EventRecord, matchesEvent } from '../../filecoin/index.ts'
import { isInScope, type LogScope } from '../changes.ts'

/** A channel of Lotus's protocol is ended by the id of the request that opened it. */
interface Channel {
  callId: string | undefined
}

/** What a client has asked to be told of. */
export type SubscriptionTopic =
  | { kind: 'newHeads'; dialect: Dialect }
  | { kind: 'logs'; dialect: Dialect; scope: LogScope }
  | { kind: 'transactionReceipts'; dialect: Dialect; hashes: Hex[] }
  | { kind: 'newPendingTransactions'; full: boolean }
  | ({ kind: 'headChanges' } & Channel)
  | ({ kind: 'actorEvents'; filter: EventFilter } & Channel)

/** Plain JSON, so that it can be kept while a Durable Object sleeps. */
export type Subscription = SubscriptionTopic & { id: Hex }

/** One thing to announce, with what subscribers choose by. */
export type Notice =
  | { kind: 'any'; text: string }
  /** `masked` is the same log under its contract's masked id. */
  | { kind: 'log'; text: string; log: Log; masked: Log | undefined }
  | { kind: 'receipts'; text: string; receipts: Receipt[] }
  | { kind: 'event'; text: string; event: EventRecord }
  /** All the events up to this height have been announced. */
  | { kind: 'reached'; text?: undefined; height: number }

export const CLOSED = Symbol('closed')

/** The JSON that a subscriber is sent for a notice, if any, or the end of its channel. */
export type Selector = (notice: Notice) => string | undefined | typeof CLOSED

export function selectorOf(topic: SubscriptionTopic): Selector {
  if (topic.kind === 'logs') {
    const matches = logMatcher(topic.scope.criteria)
    return (notice) => {
      if (notice.kind !== 'log' || !(matches(notice.log) || (notice.masked && matches(notice.masked)))) return undefined
      return isInScope(Number(notice.log.blockNumber), topic.scope) ? notice.text : undefined
    }
  }
  if (topic.kind === 'transactionReceipts' && topic.hashes.length) {
    const hashes = new Set(topic.hashes)
    return (notice) => {
      const own = notice.kind === 'receipts' ? notice.receipts.filter((one) => hashes.has(one.transactionHash)) : []
      return own.length ? JSON.stringify(own) : undefined
    }
  }
  if (topic.kind === 'actorEvents') {
    const { filter } = topic
    const last = filter.tipsetKey?.length ? 0 : (filter.toHeight ?? Infinity)
    return (notice) => {
      if (notice.kind === 'reached') return last >= 0 && notice.height >= last ? CLOSED : undefined
      return notice.kind !== 'event' || matchesEvent(filter, notice.event) ? notice.text : undefined
    }
  }
  return ({ text }) => text
}

/** Lotus numbers its channels. */
export const channelOf = (id: Hex): number => Number(id.slice(0, 14))

/** What goes before and after the JSON of each of a subscription's notices. */
export const frameOf = (subscription: Subscription): [start: string, end: string] =>
  'callId' in subscription
    ? [`{"jsonrpc":"2.0","method":"xrpc.ch.val","params":[${channelOf(subscription.id)},`, ']}']
    : [`{"jsonrpc":"2.0","method":"eth_subscription","params":{"subscription":"${subscription.id}","result":`, '}}']

export const closingOf = (id: Hex): string => `{"jsonrpc":"2.0","method":"xrpc.ch.close","params":[${channelOf(id)}]}`
