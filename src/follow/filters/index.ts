import type { FollowChain } from '../../chain/index.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Dialect } from '../../codec/dialect.ts'
import type { Log } from '../../codec/log.ts'
import type { Transaction } from '../../codec/transaction.ts'
import type { ChainIndex } from '../../indexer/index.ts'
import type { Task } from '../../limits/index.ts'
import { ignore, jsonSize } from '../../support/index.ts'
import type { ChangeReader, Page } from '../changes.ts'
import { randomId, weightOf } from '../common.ts'
import { createFilterCounts, createJsonRecords, type FilterLease, type Versioned } from './records.ts'
import {
  type ChainWatch,
  createChainWatches,
  createPoolWatches,
  type LogQuery,
  LostFilterError,
  type PoolWatch,
} from './watches.ts'

type Watch = ChainWatch | PoolWatch
type FilterChange = Hex | Log | Transaction

/** All there is to a filter. It lives in the store, so any replica serves it. */
interface Filter {
  watch: Watch
  lease: FilterLease
}

type StoredFilter = Filter & Omit<Versioned<Filter>, 'value'>

/** A poll that loses this many races has nothing to report: the winners have delivered it. */
const MAX_RACES = 3

export interface Filters {
  ofLogs(client: string, dialect: Dialect, query: LogQuery): Promise<Hex>
  ofBlocks(client: string, dialect: Dialect): Promise<Hex>
  ofPending(client: string, full: boolean): Promise<Hex>
  /** Changes are given out only by the poll that moves the stored position past them. */
  changes(id: Hex, task: Task): Promise<FilterChange[]>
  /** What a log filter was made with. Asking counts as using it. */
  queryOf(id: Hex): Promise<{ query: LogQuery; dialect: Dialect }>
  uninstall(id: Hex): Promise<boolean>
}

export function createFilters(chain: FollowChain, index: ChainIndex, chainChanges: ChangeReader): Filters {
  const { filterTimeoutMs } = chain.settings
  const records = createJsonRecords<Filter>(chain.storage.store, ({ watch, lease }) =>
    Boolean(watch.kind && lease.weight),
  )
  const counts = createFilterCounts(chain)
  const chainWatches = createChainWatches(chain, chainChanges)
  const poolWatches = createPoolWatches(chain, index)
  const keyOf = (id: Hex) => `filter:${id}`

  async function install(client: string, start: () => Promise<Watch>, weight = 1): Promise<Hex> {
    const lease = await counts.take(client, weight)
    try {
      const id = randomId()
      await records.create(keyOf(id), { watch: await start(), lease }, filterTimeoutMs)
      return id
    } catch (error) {
      await counts.release(lease)
      throw error
    }
  }

  async function uninstall(id: Hex): Promise<boolean> {
    const { value: filter, replace } = await records.read(keyOf(id))
    if (!filter) return false
    if (!(await replace(undefined, filterTimeoutMs))) return uninstall(id)
    await counts.release(filter.lease)
    return true
  }

  async function find(id: Hex): Promise<StoredFilter> {
    const { value: filter, ...writes } = await records.read(keyOf(id))
    if (!filter) throw new LostFilterError()
    return { ...filter, ...writes }
  }

  /** Also puts the expiry off. False if another call has changed the filter since it was found. */
  async function save({ lease, replace }: StoredFilter, watch: Watch): Promise<boolean> {
    const renewed = counts.renewed(lease)
    const isSaved = await replace({ watch, lease: renewed }, filterTimeoutMs)
    if (isSaved) await counts.move(lease, renewed)
    return isSaved
  }

  async function poll(id: Hex, watch: Watch, task: Task): Promise<Page<FilterChange, Watch>> {
    try {
      return await (watch.kind === 'pool' ? poolWatches.poll(watch) : chainWatches.poll(watch, task))
    } catch (error) {
      if (error instanceof LostFilterError) await uninstall(id).catch(ignore)
      throw error
    }
  }

  async function changes(id: Hex, task: Task): Promise<FilterChange[]> {
    for (let race = 0; race < MAX_RACES; race++) {
      const filter = await find(id)
      const { items, position } = await poll(id, filter.watch, task)
      // A client that has given up on a slow poll, or finds no room, gets these changes from its next.
      await task.checkpoint(jsonSize(items))
      if (!items.length) {
        await save(filter, position)
        break
      }
      // A write that fails may have landed, so after it no error is safe: the changes are given out, at worst twice.
      // The harmless write before it finds a store that is full or down while the client can still be told to try again.
      if ((await filter.touch(filterTimeoutMs)) && (await save(filter, position).catch(() => true))) return items
    }
    return []
  }

  async function queryOf(id: Hex) {
    const filter = await find(id)
    const { watch } = filter
    if (watch.kind === 'pool' || !watch.logs) throw new LostFilterError('it is not a log filter')
    await save(filter, watch)
    return { query: watch.logs.query, dialect: watch.dialect }
  }

  return {
    ofLogs: (client, dialect, query) =>
      install(client, () => chainWatches.start(dialect, query), weightOf(query.criteria)),
    ofBlocks: (client, dialect) => install(client, () => chainWatches.start(dialect)),
    ofPending: (client, full) => install(client, () => poolWatches.start(full)),
    changes,
    queryOf,
    uninstall,
  }
}
