import type { Chain } from '../../chain/index.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Transaction } from '../../codec/transaction.ts'
import { coalesce } from '../../support/async.ts'
import type { Page } from '../changes.ts'
import { appendSnapshot, arrivedAfter, describeArrivals, type MempoolLog, snapshotMempool } from '../mempool-log.ts'
import { LostFilterError } from './lost.ts'
import { createJsonRecords, type Versioned } from './records.ts'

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

export function createPoolWatches(chain: Chain) {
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
    async start(full: boolean): Promise<PoolWatch> {
      const { id, count } = (await update()).log
      return { kind: 'pool', full, ledger: id, count }
    },
    async poll(watch: PoolWatch): Promise<Page<Hex | Transaction, PoolWatch>> {
      const { log, snapshot } = await update()
      if (log.id !== watch.ledger || log.count < watch.count) throw new LostFilterError('the store has lost its place')
      const hashes = arrivedAfter(watch.count, log)
      const items = watch.full ? await describeArrivals(chain, hashes, snapshot) : hashes
      return { items, position: { ...watch, count: log.count } }
    },
  }
}
