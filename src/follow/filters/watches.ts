import type { FollowChain } from '../../chain/index.ts'
import type { BlockNumber } from '../../chain/resolver.ts'
import type { View } from '../../chain/view.ts'
import type { Hex } from '../../codec/bytes.ts'
import { blockHash, type Dialect } from '../../codec/dialect.ts'
import type { Log, LogCriteria } from '../../codec/log.ts'
import type { Transaction } from '../../codec/transaction.ts'
import { isFault } from '../../filecoin/index.ts'
import type { ChainIndex } from '../../indexer/index.ts'
import { coalesce, type Task } from '../../limits/index.ts'
import { CODE, RpcError } from '../../support/index.ts'
import { type ChangeReader, type Cursor, cursorAt, type Page } from '../changes.ts'
import { appendSnapshot, arrivedAfter, describeArrivals, type MempoolLog, snapshotMempool } from '../mempool-log.ts'
import { createJsonRecords, type Versioned } from './records.ts'

/** The code is the one on which viem makes a filter again. */
export class LostFilterError extends RpcError {
  override name = 'LostFilterError'

  constructor(why?: string) {
    super(CODE.invalidInput, why ? `filter not found: ${why}` : 'filter not found')
  }
}

/** A log filter as the client wrote it. */
export interface LogQuery {
  criteria: LogCriteria
  fromBlock: BlockNumber | undefined
  toBlock: BlockNumber | undefined
  blockHash: Hex | undefined
}

/** Where a filter of blocks or of logs stands. */
export interface ChainWatch {
  kind: 'chain'
  dialect: Dialect
  cursor: Cursor
  /** When the cursor last went up. */
  roseAt: number
  /** Absent from a filter of blocks. The heights are those that the query's first and last block had at the start. */
  logs?: { query: LogQuery; from: number | undefined; to: number | undefined }
}

const isTrailing = (tag: BlockNumber | undefined) => tag === 'safe' || tag === 'finalized'

/** A filter that ends at `safe` or `finalized` moves on as that block does. */
const newestOf = async (view: View, toBlock?: BlockNumber) => (isTrailing(toBlock) ? view[toBlock]() : view.latest)

export interface ChainWatches {
  /** Without a query it watches blocks. */
  start(dialect: Dialect, query?: LogQuery): Promise<ChainWatch>
  poll(watch: ChainWatch, task: Task): Promise<Page<Hex | Log, ChainWatch>>
}

export function createChainWatches(chain: FollowChain, changes: ChangeReader): ChainWatches {
  const { head, rounds, settings, network } = chain
  let highestSeen = 0
  head.onChange(({ latest }) => {
    highestSeen = Math.max(highestSeen, latest.height)
  })

  async function heightsOf({ fromBlock = 'latest', toBlock = 'latest', blockHash }: LogQuery, dialect: Dialect) {
    if (blockHash) {
      const round = await rounds.findBlock({ hash: blockHash }, dialect)
      if (!round) throw new RpcError(CODE.invalidInput, 'unknown block')
      return { from: round.height, to: round.height }
    }
    const fixed = async (block: BlockNumber) => {
      if (block === 'latest' || block === 'pending') return undefined
      return typeof block === 'number' ? block : (await rounds.get(block)).height
    }
    return { from: await fixed(fromBlock), to: isTrailing(toBlock) ? undefined : await fixed(toBlock) }
  }

  /**
   * A filter from an earlier block starts behind, so its first polls bring the history. None is too far behind,
   * since viem makes a lost filter again from its last log, however old, and tries nothing else.
   */
  async function start(dialect: Dialect, query?: LogQuery): Promise<ChainWatch> {
    const logs = query && { query, ...(await heightsOf(query, dialect)) }
    const view = await head.current()
    const tip = (await newestOf(view, query?.toBlock)).height
    const { from = tip, to = Infinity } = logs ?? {}
    if (from > to) throw new RpcError(CODE.invalidParams, 'invalid block range params: fromBlock is after toBlock')
    const told = logs?.from === undefined ? tip : Math.min(tip, Math.max(0, from - 1))
    return { kind: 'chain', dialect, cursor: cursorAt(await view.at(told)), roseAt: Date.now(), ...(logs && { logs }) }
  }

  async function read({ cursor, dialect, logs }: ChainWatch, view: View, task: Task): Promise<Page<Hex | Log>> {
    const { height: tip } = await newestOf(view, logs?.query.toBlock)
    const maxEpochs = settings.maxLogRange + 1
    const target = { view, tip, maxDropped: maxEpochs, task }
    if (logs) return changes.logsSince(cursor, target, { ...logs.query, from: logs.from, to: logs.to }, dialect)
    const nearer = { ...target, tip: Math.min(tip, cursor.height + maxEpochs) }
    const { items, position } = await changes.blocksSince(cursor, nearer, dialect)
    return { items: items.map(blockHash), position }
  }

  /**
   * Another replica may have moved the cursor to a tipset that ours has yet to see. That must not pass for a
   * re-org, so the node is asked again, and is given one epoch to catch up unless its head was seen to go back.
   */
  async function readOffChain(watch: ChainWatch, task: Task): Promise<Page<Hex | Log>> {
    const [view, { blockDelay }] = await Promise.all([head.refresh(), network()])
    const mayLag = Date.now() - watch.roseAt < blockDelay * 1000
    const nothing = { items: [], position: watch.cursor }
    if (mayLag && watch.cursor.height > highestSeen) return nothing
    return read(watch, view, task).catch((error: unknown) => {
      if (!isFault(error, 'missing')) throw error
      if (mayLag) return nothing
      throw new LostFilterError('the Filecoin node does not hold the branch that it had reached')
    })
  }

  async function poll(watch: ChainWatch, task: Task): Promise<Page<Hex | Log, ChainWatch>> {
    const view = await head.current()
    const isOnChain = await view.canonical(watch.cursor.height, watch.cursor.hash)
    const { items, position } = await (isOnChain ? read(watch, view, task) : readOffChain(watch, task))
    const roseAt = position.height > watch.cursor.height ? Date.now() : watch.roseAt
    return { items, position: { ...watch, cursor: position, roseAt } }
  }

  return { start, poll }
}

/** Where a filter of pending transactions stands in the mempool log that all replicas share. */
export interface PoolWatch {
  kind: 'pool'
  full: boolean
  /** The log's id. The field's name is part of the stored format. */
  ledger: Hex
  count: number
}

type StoredLog = MempoolLog & { writtenAt: number }

const KEY = 'pool-ledger'

export interface PoolWatches {
  start(full: boolean): Promise<PoolWatch>
  poll(watch: PoolWatch): Promise<Page<Hex | Transaction, PoolWatch>>
}

export function createPoolWatches(chain: FollowChain, index: ChainIndex): PoolWatches {
  const { filterTimeoutMs } = chain.settings
  const records = createJsonRecords<StoredLog>(chain.storage.store, ({ entries }) => Array.isArray(entries))

  /** It is written at least once a timeout and kept for two, so it outlives every filter that has read it. */
  async function store({ value: old, replace }: Versioned<StoredLog>, log: MempoolLog) {
    const isSame = old?.count === log.count && old.height === log.height
    if (isSame && Date.now() - old.writtenAt < filterTimeoutMs) return true
    return replace({ ...log, writtenAt: Date.now() }, 2 * filterTimeoutMs)
  }

  const update = coalesce(chain.runtime, 0, async () => {
    let reading = await records.read(KEY)
    const snapshot = await snapshotMempool(chain, reading.value?.height)
    for (;;) {
      const log = appendSnapshot(reading.value, snapshot, filterTimeoutMs)
      if (await store(reading, log)) return { log, snapshot }
      reading = await records.read(KEY)
    }
  })

  return {
    async start(full) {
      const { id, count } = (await update()).log
      return { kind: 'pool', full, ledger: id, count }
    },
    async poll(watch) {
      const { log, snapshot } = await update()
      if (log.id !== watch.ledger || log.count < watch.count) throw new LostFilterError('the store has lost its place')
      const hashes = arrivedAfter(watch.count, log)
      const items = watch.full ? await describeArrivals(chain, index, hashes, snapshot) : hashes
      return { items, position: { ...watch, count: log.count } }
    },
  }
}
