import type { Hex } from '../../codec/bytes.ts'
import type { Dialect } from '../../codec/dialect.ts'
import type { Connection } from '../../support/connection.ts'
import type { LogScope } from '../changes.ts'

/** What a client has asked to be told of. */
export type SubscriptionTopic =
  | { kind: 'newHeads'; dialect: Dialect }
  | { kind: 'logs'; dialect: Dialect; scope: LogScope }
  | { kind: 'newPendingTransactions'; full: boolean }

/** Plain JSON, so that it can be kept while a Durable Object sleeps. */
export type Subscription = SubscriptionTopic & { id: Hex }

export interface Subscriber {
  subscription: Subscription
  connection: Connection
}
