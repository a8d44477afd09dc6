import { EventsNotStoredError } from '../../chain/receipts.ts'
import { isFault } from '../../filecoin/index.ts'
import { coalesce, schedulerOf, type Task, TIP } from '../../limits/index.ts'
import { CLOSE, type Connection, messageOf, type Runtime, type SocketHandle } from '../../support/index.ts'
import {
  CLOSED,
  frameOf,
  type Notice,
  type Selector,
  type Subscription,
  type SubscriptionTopic,
  selectorOf,
} from './notices.ts'
import type { FeedSource } from './sources.ts'

export interface Subscriber {
  subscription: Subscription
  connection: Connection
  /** Called when its channel has nothing more to give. */
  end(): void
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
  /**
   * Brings the others up to date, so that a newcomer is told of exactly what happens after this. Then it calls `join`,
   * with what the newcomer is told first.
   */
  prepare<T>(topic: SubscriptionTopic, task: Task, join: (first: Notice[]) => T): Promise<T>
  add(subscriber: Subscriber, first: readonly Notice[]): void
  remove(subscriber: Subscriber): void
  /** Removes all of a socket's subscribers in one step, since hundreds of full sockets may close together. */
  drop(socket: SocketHandle): void
  isIdle(): boolean
  /** Announces all that is due. After a failure, the next tick goes on from the same position. */
  tick(): Promise<void>
  save(): FeedState
  restore(state: FeedState): void
}

/** The reason to give subscribers, for a failure that waiting will not mend. */
function fatalReason(error: unknown): string | undefined {
  if (error instanceof EventsNotStoredError) return 'the Filecoin node stores no events, so logs cannot be followed'
  return isFault(error, 'missing')
    ? 'the Filecoin node lacks blocks that a subscription needs; subscribe again'
    : undefined
}

export function createFeed<Position>(source: FeedSource<Position>, runtime: Runtime): Feed {
  const sockets = new Map<SocketHandle, Map<Subscriber, { select: Selector; joinedAt: number }>>()
  const scheduler = schedulerOf(runtime)
  let state: FeedState<Position> = {}
  let isFailing = false
  let step = 0

  function* subscribers() {
    for (const own of sockets.values()) yield* own
  }

  const topics = () => Array.from(subscribers(), ([{ subscription }]) => subscription)

  function send({ subscription, connection, end }: Subscriber, select: Selector, notices: readonly Notice[]) {
    const [before, after] = frameOf(subscription)
    for (const notice of notices) {
      const text = select(notice)
      if (text === CLOSED) return end()
      // Until it is sent, the joined text only points to its parts.
      if (text) connection.notify(before + text + after)
    }
  }

  async function announce(notices: Notice[]) {
    const current = ++step
    for (const [subscriber, { select, joinedAt }] of subscribers()) {
      // One who joins during a pause has been given this step's position.
      if (joinedAt < current) send(subscriber, select, notices)
      const turn = scheduler.pace(TIP, notices.length * WORK_PER_NOTICE)
      if (turn) await turn
    }
  }

  const catchUp = coalesce(runtime, 0, async () => {
    while (sockets.size && state.position) {
      const { items, position, hasMore } = await source.next(state.position, topics)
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
    async prepare(topic, task, join) {
      for (;;) {
        await catchUp()
        const { position } = state
        const first = source.first && position ? await source.first(position, topic, task) : []
        if (!source.first || JSON.stringify(position) === JSON.stringify(state.position)) return join(first)
      }
    },
    add(subscriber, first) {
      const { socket } = subscriber.connection
      const select = selectorOf(subscriber.subscription)
      sockets.set(socket, (sockets.get(socket) ?? new Map()).set(subscriber, { select, joinedAt: step }))
      send(subscriber, select, first)
    },
    remove(subscriber) {
      const { socket } = subscriber.connection
      const own = sockets.get(socket)
      own?.delete(subscriber)
      if (!own?.size) sockets.delete(socket)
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
