import { mapAsync } from 'es-toolkit'
import type { FollowChain } from '../../chain/index.ts'
import { maskId, unmaskId } from '../../codec/address.ts'
import type { Dialect } from '../../codec/dialect.ts'
import type { Log } from '../../codec/log.ts'
import type { Receipt } from '../../codec/receipt.ts'
import { hasMessages, type Round, type Tipset } from '../../codec/tipset.ts'
import { type EventRecord, links } from '../../filecoin/index.ts'
import type { ChainIndex } from '../../indexer/index.ts'
import { BACKGROUND, type Task } from '../../limits/index.ts'
import { lookUpAll, splitJson } from '../../support/index.ts'
import { type ChangeReader, type Cursor, cursorAt, type Page, type Target } from '../changes.ts'
import { appendSnapshot, arrivedAfter, describeArrivals, type MempoolLog, snapshotMempool } from '../mempool-log.ts'
import type { Notice, SubscriptionTopic } from './notices.ts'

/** A long way is gone in short steps, so that sockets drain between them. */
const EPOCHS_PER_STEP = 16
const EVERY_LOG = { criteria: { addresses: [], topics: [] } }

const toNotice = (result: unknown): Notice => ({ kind: 'any', text: JSON.stringify(result) })

/** Where one kind of notice comes from. Positions are plain JSON. */
export interface FeedSource<Position> {
  /** The position of someone who knows all that has happened so far. */
  start(): Promise<Position>
  /** What a newcomer is told of the way up to a position. */
  first?(position: Position, topic: SubscriptionTopic, task: Task): Promise<Notice[]>
  next(position: Position, topics: () => SubscriptionTopic[]): Promise<Page<Notice, Position> & { hasMore: boolean }>
}

type ReadPage = (cursor: Cursor, target: Target, topics: () => SubscriptionTopic[]) => Promise<Page<Notice>>

const chainSource = ({ head }: FollowChain, read: ReadPage): FeedSource<Cursor> => ({
  start: async () => cursorAt((await head.current()).latest),
  async next(cursor, topics) {
    const view = await head.current()
    const tip = Math.min(view.latest.height, cursor.height + EPOCHS_PER_STEP)
    const page = await read(cursor, { view, tip, maxDropped: EPOCHS_PER_STEP }, topics)
    return { ...page, hasMore: page.position.hash !== view.latest.tipset.hash }
  },
})

export const headSource = (chain: FollowChain, changes: ChangeReader, dialect: Dialect): FeedSource<Cursor> =>
  chainSource(chain, async (cursor, target) => {
    const { items, position } = await changes.blocksSince(cursor, target, dialect)
    const headers = await Promise.all(items.map((round) => chain.blocks.header(round, dialect)))
    return { items: headers.map(toNotice), position }
  })

const namesMaskedId = (topic: SubscriptionTopic) =>
  topic.kind === 'logs' && topic.scope.criteria.addresses.some((address) => unmaskId(address) !== undefined)

/** An id may go to a contract after a subscription has begun, or to another after a re-org. So each block says which. */
async function underMaskedIds({ actors, rounds }: FollowChain, logs: Log[]): Promise<Log[]> {
  const blocks = await lookUpAll(
    logs.map(({ blockHash }) => blockHash),
    (hash) => rounds.get({ hash }),
  )
  return mapAsync(logs, async (log) => {
    const id = await actors.idOf(log.address, blocks.get(log.blockHash) as Round)
    return id === undefined ? log : { ...log, address: maskId(id) }
  })
}

export const logSource = (chain: FollowChain, changes: ChangeReader, dialect: Dialect): FeedSource<Cursor> =>
  chainSource(chain, async (cursor, target, topics) => {
    const { items, position } = await changes.logsSince(cursor, target, EVERY_LOG, dialect)
    const masked = items.length && topics().some(namesMaskedId) ? await underMaskedIds(chain, items) : []
    const notices = items.map(
      (log, at): Notice => ({ kind: 'log', text: JSON.stringify(log), log, masked: masked[at] }),
    )
    return { items: notices, position }
  })

export const receiptSource = (chain: FollowChain, changes: ChangeReader, dialect: Dialect): FeedSource<Cursor> =>
  chainSource(chain, async (cursor, target) => {
    const { items, position } = await changes.blocksSince(cursor, target, 'filecoin')
    const blocks = await Promise.all(items.map((round) => chain.blocks.receipts(round, dialect)))
    const notice = (receipts: Receipt[]): Notice => ({ kind: 'receipts', text: JSON.stringify(receipts), receipts })
    return { items: blocks.filter(({ length }) => length).map(notice), position }
  })

type TipsetName = Pick<Tipset, 'key' | 'hash'>

/** What Lotus's ChainNotify gives. Unlike the other feeds it follows the head itself, which is not executed yet. */
export function headChangeSource({ head, node, native }: FollowChain): FeedSource<TipsetName> {
  async function noticeOf(path: readonly { Type: string; Val: TipsetName }[]): Promise<Notice[]> {
    const changes = path.map(async ({ Type, Val }) => `{"Type":"${Type}","Val":${(await native.tipset(Val.key)).text}}`)
    return path.length ? [{ kind: 'any', text: `[${await Promise.all(changes)}]` }] : []
  }

  async function pathFrom(old: TipsetName, next: Tipset) {
    if (next.hash === old.hash) return []
    return next.parentHash === old.hash ? [{ Type: 'apply', Val: next }] : node.call('ChainGetPath', old.key, next.key)
  }

  const nameOf = ({ key, hash }: Tipset) => ({ key, hash })

  return {
    start: async () => nameOf((await head.current()).head),
    first: (position) => noticeOf([{ Type: 'current', Val: position }]),
    async next(old) {
      const { head: next } = await head.current()
      return { items: await noticeOf(await pathFrom(old, next)), position: nameOf(next), hasMore: false }
    },
  }
}

/** What Lotus's SubscribeActorEventsRaw gives. The node is asked once for each tipset, whatever the filters. */
export function eventSource(chain: FollowChain, changes: ChangeReader): FeedSource<Cursor> {
  async function read(filter: object, task: Task, reverted = false): Promise<Notice[]> {
    const { text: list } = await chain.native.ask('GetActorEventsRaw', { filter }, task)
    return (list === 'null' ? [] : splitJson(list)).map((written) => {
      const text = written.replace(/"reverted":\s*\w+/, `"reverted":${reverted}`)
      return { kind: 'event', text, event: JSON.parse(text) as EventRecord }
    })
  }

  const eventsIn = (reverted: boolean) => (round: Round) =>
    hasMessages(round) ? read({ tipsetKey: links(round.tipset.key) }, BACKGROUND, reverted) : []

  return {
    ...chainSource(chain, async (cursor, target) => {
      const { items, dropped, position } = await changes.blocksSince(cursor, target, 'filecoin')
      const events = await Promise.all([...dropped.map(eventsIn(true)), ...items.map(eventsIn(false))])
      return { items: [...events.flat(), { kind: 'reached', height: position.height }], position }
    }),
    async first({ height }, topic, task) {
      const { filter = {} } = topic.kind === 'actorEvents' ? topic : {}
      const { fromHeight = height + 1, toHeight = -1, tipsetKey } = filter
      const range = { fromHeight, toHeight: toHeight < 0 ? height : Math.min(toHeight, height) }
      const hasPast = tipsetKey?.length || fromHeight <= height
      // Without a past it still shows that the node has events to give.
      const asked = hasPast ? { ...filter, ...(!tipsetKey?.length && range) } : { fromHeight: height, toHeight: height }
      const found = await read(asked, task)
      return [
        ...(hasPast ? found : []).map(({ text = '' }): Notice => ({ kind: 'any', text })),
        { kind: 'reached', height },
      ]
    },
  }
}

/** A feed is never behind its own log, which so needs only to outlast a message's way from pool to tipset. */
const MEMPOOL_LOG_KEEP_MS = 120_000

export function poolSource(chain: FollowChain, index: ChainIndex, full: boolean): FeedSource<MempoolLog> {
  return {
    start: async () => appendSnapshot(undefined, await snapshotMempool(chain, undefined), MEMPOOL_LOG_KEEP_MS),
    async next(old) {
      await chain.node.admit({ priority: 'tip' }, 0)
      const snapshot = await snapshotMempool(chain, old.height)
      const log = appendSnapshot(old, snapshot, MEMPOOL_LOG_KEEP_MS)
      const hashes = arrivedAfter(old.count, log)
      const results = full ? await describeArrivals(chain, index, hashes, snapshot) : hashes
      return { items: results.map(toNotice), position: log, hasMore: false }
    },
  }
}
