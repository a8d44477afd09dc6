import type { FollowChain } from '../../chain/index.ts'
import type { Dialect } from '../../codec/dialect.ts'
import type { Log } from '../../codec/log.ts'
import type { ChainIndex } from '../../indexer/index.ts'
import { type ChangeReader, type Cursor, cursorAt, type Page, type Target } from '../changes.ts'
import { appendSnapshot, arrivedAfter, describeArrivals, type MempoolLog, snapshotMempool } from '../mempool-log.ts'

/** A long way is gone in short steps, so that sockets drain between them. */
const EPOCHS_PER_STEP = 16
const EVERY_LOG = { criteria: { addresses: [], topics: [] } }

/** One thing to announce. Subscribers choose among logs, and take all of anything else. */
export interface Notice {
  result: unknown
  log?: Log
}

/** Where one kind of notice comes from. Positions are plain JSON. */
export interface FeedSource<Position> {
  /** The position of someone who knows all that has happened so far. */
  start(): Promise<Position>
  next(position: Position): Promise<Page<Notice, Position> & { hasMore: boolean }>
}

function chainSource({ head }: FollowChain, read: (cursor: Cursor, target: Target) => Promise<Page<Notice>>) {
  return {
    start: async () => cursorAt((await head.current()).latest),
    async next(cursor) {
      const view = await head.current()
      const page = await read(cursor, { view, tip: view.latest.height, maxEpochs: EPOCHS_PER_STEP })
      return { ...page, hasMore: page.position.hash !== view.latest.tipset.hash }
    },
  } satisfies FeedSource<Cursor>
}

export const headSource = (chain: FollowChain, changes: ChangeReader, dialect: Dialect): FeedSource<Cursor> =>
  chainSource(chain, async (cursor, target) => {
    const { items, position } = await changes.blocksSince(cursor, target, dialect)
    const headers = await Promise.all(items.map((round) => chain.blocks.header(round, dialect)))
    return { items: headers.map((result) => ({ result })), position }
  })

export const logSource = (chain: FollowChain, changes: ChangeReader, dialect: Dialect): FeedSource<Cursor> =>
  chainSource(chain, async (cursor, target) => {
    const { items, position } = await changes.logsSince(cursor, target, EVERY_LOG, dialect)
    return { items: items.map((log) => ({ result: log, log })), position }
  })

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
      return { items: results.map((result) => ({ result })), position: log, hasMore: false }
    },
  }
}
