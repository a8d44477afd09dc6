import { sumBy } from 'es-toolkit'
import type { FollowChain } from '../../chain/index.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { ChainIndex } from '../../indexer/index.ts'
import { BACKGROUND, createLease, type Lease, type Task } from '../../limits/index.ts'
import { CODE, type Connection, jsonSize, RpcError, type SocketHandle, Tally } from '../../support/index.ts'
import type { ChangeReader } from '../changes.ts'
import { explainWeight, randomId, weightOf } from '../common.ts'
import { createFeed, type Feed, type FeedState, type Subscriber } from './feed.ts'
import { closingOf, type Notice, type Subscription, type SubscriptionTopic } from './notices.ts'
import { eventSource, headChangeSource, headSource, logSource, poolSource, receiptSource } from './sources.ts'

/** Where each feed stands. Plain JSON. */
export type HubState = Record<string, FeedState>

const weigh = (topic: SubscriptionTopic) => weightOf(topic.kind === 'logs' ? topic.scope.criteria : undefined)

/** About what a subscription takes in memory, with its entries in the maps and its matcher. */
const bytesOf = (topic: SubscriptionTopic) => 400 + 3 * jsonSize(topic) + (topic.kind === 'logs' ? 1000 : 0)

/** Every subscription of this process. It keeps no timer: the runtime calls `tick`. */
export interface Hub {
  subscribe(connection: Connection, topic: SubscriptionTopic, task?: Task): Promise<Hex>
  /** Takes up a subscription that has its id, such as a saved one. */
  attach(connection: Connection, subscription: Subscription): void
  unsubscribe(socket: SocketHandle, id: Hex): boolean
  unsubscribeAll(socket: SocketHandle): void
  /** Ends the channel that the request with this id opened. */
  closeChannel(socket: SocketHandle, callId: string): void
  subscriptionsOf(socket: SocketHandle): Subscription[]
  count(): number
  /** Announces all that is due. It never rejects: what fails is tried again at the next tick. */
  tick(): Promise<void>
  /** What there is to tick for. Unlike the head, the pool changes at any time. */
  needs(): 'nothing' | 'head' | 'pool'
  save(): HubState
  restore(state: HubState): void
}

export function createHub(chain: FollowChain, index: ChainIndex, changes: ChangeReader): Hub {
  const { runtime, settings } = chain
  // Feeds advance apart, so that a node without events still announces its heads.
  const feeds = {
    'newHeads:filecoin': createFeed(headSource(chain, changes, 'filecoin'), runtime),
    'newHeads:ethereum': createFeed(headSource(chain, changes, 'ethereum'), runtime),
    'logs:filecoin': createFeed(logSource(chain, changes, 'filecoin'), runtime),
    'logs:ethereum': createFeed(logSource(chain, changes, 'ethereum'), runtime),
    'transactionReceipts:filecoin': createFeed(receiptSource(chain, changes, 'filecoin'), runtime),
    'transactionReceipts:ethereum': createFeed(receiptSource(chain, changes, 'ethereum'), runtime),
    headChanges: createFeed(headChangeSource(chain), runtime),
    actorEvents: createFeed(eventSource(chain, changes), runtime),
    'pool:hashes': createFeed(poolSource(chain, index, false), runtime),
    'pool:full': createFeed(poolSource(chain, index, true), runtime),
  }
  const bySocket = new Map<SocketHandle, { subscribers: Map<Hex, Subscriber>; weight: number; lease: Lease }>()
  const byClient = new Tally<string>()

  function charge(lease: Lease, bytes: number) {
    chain.memory.charge(lease, bytes)
    byClient.add(lease.client, bytes)
  }

  /** By the pool's rule, but among subscriptions alone: requests end, and must not get one refused. */
  const hasRoom = (client: string, bytes: number) =>
    byClient.weightOf(client) + 2 * bytes <= settings.requestMemoryMb * 2 ** 20

  function feedOf(topic: SubscriptionTopic): Feed {
    if (topic.kind === 'newPendingTransactions') return feeds[topic.full ? 'pool:full' : 'pool:hashes']
    return 'dialect' in topic ? feeds[`${topic.kind}:${topic.dialect}`] : feeds[topic.kind]
  }

  const busyFeeds = () => Object.entries(feeds).filter(([, feed]) => !feed.isIdle())

  function attach(connection: Connection, subscription: Subscription, first: readonly Notice[] = []): void {
    const { socket } = connection
    const own = bySocket.get(socket) ?? { subscribers: new Map(), weight: 0, lease: createLease(socket.client) }
    function end() {
      unsubscribe(socket, subscription.id)
      connection.notify(closingOf(subscription.id))
    }
    const subscriber = { subscription, connection, end }
    bySocket.set(socket, own)
    own.subscribers.set(subscription.id, subscriber)
    own.weight += weigh(subscription)
    charge(own.lease, bytesOf(subscription))
    feedOf(subscription).add(subscriber, first)
  }

  function admit(connection: Connection, topic: SubscriptionTopic, first: Notice[]): Hex {
    const weight = weigh(topic)
    if ((bySocket.get(connection.socket)?.weight ?? 0) + weight > settings.maxSubscriptions) {
      const limit = `${settings.maxSubscriptions} on one socket (max-subscriptions)`
      throw new RpcError(CODE.limitExceeded, `too many subscriptions: the limit is ${limit}${explainWeight(weight)}`)
    }
    if (!hasRoom(connection.socket.client, bytesOf(topic)))
      throw new RpcError(CODE.limitExceeded, 'too many subscriptions: no memory is left for them (request-memory-mb)')
    const id = randomId()
    attach(connection, { ...topic, id }, first)
    return id
  }

  function unsubscribe(socket: SocketHandle, id: Hex): boolean {
    const own = bySocket.get(socket)
    const subscriber = own?.subscribers.get(id)
    if (!own || !subscriber) return false
    feedOf(subscriber.subscription).remove(subscriber)
    own.subscribers.delete(id)
    own.weight -= weigh(subscriber.subscription)
    charge(own.lease, -bytesOf(subscriber.subscription))
    if (!own.subscribers.size) bySocket.delete(socket)
    return true
  }

  function unsubscribeAll(socket: SocketHandle): void {
    for (const feed of Object.values(feeds)) feed.drop(socket)
    const lease = bySocket.get(socket)?.lease
    if (lease) charge(lease, -lease.bytes)
    bySocket.delete(socket)
  }

  const subscribersOf = (socket: SocketHandle) => [...(bySocket.get(socket)?.subscribers.values() ?? [])]

  return {
    subscribe: (connection, topic, task = BACKGROUND) =>
      feedOf(topic).prepare(topic, task, (first) => admit(connection, topic, first)),
    attach,
    unsubscribe,
    unsubscribeAll,
    closeChannel(socket, callId) {
      for (const { subscription, end } of subscribersOf(socket))
        if ('callId' in subscription && subscription.callId === callId) end()
    },
    subscriptionsOf: (socket) => subscribersOf(socket).map(({ subscription }) => subscription),
    count: () => sumBy([...bySocket.values()], ({ subscribers }) => subscribers.size),
    async tick() {
      await Promise.all(Object.values(feeds).map((feed) => feed.tick()))
    },
    needs() {
      const names = busyFeeds().map(([name]) => name)
      if (!names.length) return 'nothing'
      return names.some((name) => name.startsWith('pool')) ? 'pool' : 'head'
    },
    save: () => Object.fromEntries(busyFeeds().map(([name, feed]) => [name, feed.save()])),
    restore(state) {
      for (const [name, feed] of Object.entries(feeds)) feed.restore(state[name] ?? {})
    },
  }
}
