import type { Chain } from '../../chain/chain.ts'
import type { Dialect } from '../../codec/dialect.ts'
import type { Log } from '../../codec/log.ts'
import { type Cursor, cursorAt, type Heading } from '../cursor.ts'
import { arrivedAfter, describeArrivals, enter, type Ledger, sight } from '../ledger.ts'
import type { News, Page } from '../news.ts'

/** A long way is gone in short steps, so that sockets drain between them. */
const EPOCHS_PER_STEP = 16
const EVERY_LOG = { criteria: { addresses: [], topics: [] } }

/** One thing to announce. Subscribers choose among logs, and take all of anything else. */
export interface Notice {
  result: unknown
  log?: Log
}

/** Where one kind of notice comes from. Positions are plain JSON. */
export interface Source<Position> {
  /** The position of someone who knows all that has happened so far. */
  start(): Promise<Position>
  next(position: Position): Promise<Page<Notice, Position> & { hasMore: boolean }>
}

function chainSource({ head }: Chain, read: (cursor: Cursor, heading: Heading) => Promise<Page<Notice>>) {
  return {
    start: async () => cursorAt((await head.current()).latest),
    async next(cursor) {
      const view = await head.current()
      const page = await read(cursor, { view, tip: view.latest.height, maxEpochs: EPOCHS_PER_STEP })
      return { ...page, hasMore: page.position.hash !== view.latest.tipset.hash }
    },
  } satisfies Source<Cursor>
}

export const headSource = (chain: Chain, news: News, dialect: Dialect): Source<Cursor> =>
  chainSource(chain, async (cursor, heading) => {
    const { items, position } = await news.blocksSince(cursor, heading, dialect)
    const headers = await Promise.all(items.map((round) => chain.blocks.header(round, dialect)))
    return { items: headers.map((result) => ({ result })), position }
  })

export const logSource = (chain: Chain, news: News, dialect: Dialect): Source<Cursor> =>
  chainSource(chain, async (cursor, heading) => {
    const { items, position } = await news.logsSince(cursor, heading, EVERY_LOG, dialect)
    return { items: items.map((log) => ({ result: log, log })), position }
  })

/** A feed is never behind its own ledger, which so needs only to outlast a message's way from pool to tipset. */
const LEDGER_KEEP_MS = 120_000

export const poolSource = (chain: Chain, full: boolean): Source<Ledger> => ({
  start: async () => enter(undefined, await sight(chain, undefined), LEDGER_KEEP_MS),
  async next(old) {
    const sighting = await sight(chain, old.height)
    const ledger = enter(old, sighting, LEDGER_KEEP_MS)
    const hashes = arrivedAfter(old.count, ledger)
    const results = full ? await describeArrivals(chain, hashes, sighting) : hashes
    return { items: results.map((result) => ({ result })), position: ledger, hasMore: false }
  },
})
