import { EventsNotStoredError } from '../../chain/receipts.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Dialect } from '../../codec/dialect.ts'
import { type Log, logMatcher } from '../../codec/log.ts'
import { isFault } from '../../filecoin/index.ts'
import { createScheduler } from '../../limits/index.ts'
import { CLOSE, type Connection, coalesce, messageOf, type Runtime, type SocketHandle } from '../../support/index.ts'
import { isInScope, type LogScope } from '../changes.ts'
import type { FeedSource, Notice } from './sources.ts'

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

/** How long a node may say that it lacks something before it is believed. */
const GIVE_UP_MS = 5000
/** In the scheduler's units. */
const WORK_PER_NOTICE = 50

export interface FeedState<Position = unknown> {
  position?: Position | undefined
  /** Since when the node has lacked what the next step needs. */
  stuckSince?: number | undefined
}

/** All who subscribe to one thing in one form. They share a position, so the node is read once for all of them. */
export interface Feed {
  /** Brings the others up to date first, so that a newcomer is told of exactly what happens after this. */
  prepare(): Promise<void>
  add(subscriber: Subscriber): void
  remove(subscriber: Subscriber): void
  /** Removes all of a socket's subscribers in one step, since hundreds of full sockets may close together. */
  drop(socket: SocketHandle): void
  isIdle(): boolean
  /** Announces all that is due. After a failure, the next tick goes on from the same place. */
  tick(): Promise<void>
  save(): FeedState
  restore(state: FeedState): void
}

type LogPredicate = (log: Log) => boolean

function predicateOf(subscription: Subscription): LogPredicate | undefined {
  if (subscription.kind !== 'logs') return undefined
  const { scope } = subscription
  const matches = logMatcher(scope.criteria)
  return (log) => matches(log) && isInScope(Number(log.blockNumber), scope)
}

/** The reason to give subscribers, for a failure that waiting will not mend. */
function fatalReason(error: unknown): string | undefined {
  if (error instanceof EventsNotStoredError) return 'the Filecoin node stores no events, so logs cannot be followed'
  return isFault(error, 'missing')
    ? 'the Filecoin node lacks blocks that a subscription needs; subscribe again'
    : undefined
}

export function createFeed<Position>(source: FeedSource<Position>, runtime: Runtime): Feed {
  const sockets = new Map<SocketHandle, Map<Subscriber, LogPredicate | undefined>>()
  const scheduler = createScheduler(runtime)
  let state: FeedState<Position> = {}
  let isFailing = false

  function* subscribers() {
    for (const own of sockets.values()) yield* own
  }

  async function announce(notices: Notice[]) {
    const endings: string[] = []
    for (const [{ subscription, connection }, wants] of subscribers()) {
      const start = `{"jsonrpc":"2.0","method":"eth_subscription","params":{"subscription":"${subscription.id}","result":`
      for (const [index, { result, log }] of notices.entries()) {
        if (log && !wants?.(log)) continue
        endings[index] ??= `${JSON.stringify(result)}}}`
        // Until it is sent, the joined text only points to its parts.
        connection.notify(start + endings[index])
      }
      if (scheduler.isSpentAfter(notices.length * WORK_PER_NOTICE)) await scheduler.wait()
    }
  }

  const catchUp = coalesce(runtime, 0, async () => {
    while (sockets.size && state.position) {
      const { items, position, hasMore } = await source.next(state.position)
      state = { position }
      if (items.length) await announce(items)
      if (!hasMore) return
      await runtime.nextTurn()
    }
    state = { position: await source.start() }
  })

  /** Silence would pass for a chain on which nothing happens, so subscribers who cannot be served are told. */
  function fail(error: unknown) {
    if (!isFailing) runtime.log.warn({ error: messageOf(error) }, 'subscriptions are held up')
    isFailing = true
    const reason = fatalReason(error)
    const stuckSince = reason ? (state.stuckSince ?? Date.now()) : undefined
    state = { ...state, stuckSince }
    if (!reason || Date.now() - (stuckSince ?? 0) < GIVE_UP_MS) return
    for (const socket of sockets.keys()) socket.close(CLOSE.failed, reason)
  }

  async function tick() {
    if (!sockets.size) return
    try {
      await catchUp()
      isFailing = false
    } catch (error) {
      fail(error)
    }
  }

  return {
    prepare: catchUp,
    add(subscriber) {
      const { socket } = subscriber.connection
      sockets.set(socket, (sockets.get(socket) ?? new Map()).set(subscriber, predicateOf(subscriber.subscription)))
    },
    remove(subscriber) {
      const { socket } = subscriber.connection
      const own = sockets.get(socket)
      if (own?.delete(subscriber) && !own.size) sockets.delete(socket)
    },
    drop(socket) {
      sockets.get(socket)?.clear()
      sockets.delete(socket)
    },
    isIdle: () => !sockets.size,
    tick,
    save: () => state,
    restore(saved) {
      state = saved as FeedState<Position>
    },
  }
}
