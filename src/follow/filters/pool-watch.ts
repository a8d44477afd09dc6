import type { Chain } from '../../chain/chain.ts'
import type { Hex } from '../../codec/bytes.ts'
import type { Transaction } from '../../codec/transaction.ts'
import { freshly } from '../../support/sharing.ts'
import { arrivedAfter, describeArrivals, enter, type Ledger, sight } from '../ledger.ts'
import type { Page } from '../news.ts'
import { LostFilterError } from './lost.ts'
import { createRecords, type Reading } from './records.ts'

/** Where a filter of pending transactions stands in the ledger that all replicas share. */
export interface PoolWatch {
  kind: 'pool'
  full: boolean
  ledger: Hex
  count: number
}

type Stored = Ledger & { writtenAt: number }

const KEY = 'pool-ledger'

export function createPoolWatches(chain: Chain) {
  const { filterTimeoutMs } = chain.settings
  const records = createRecords<Stored>(chain.storage.store, ({ entries }) => Array.isArray(entries))

  /** It is written at least once a timeout and kept for two, so it outlives every filter that has read it. */
  async function store({ value: old, replace }: Reading<Stored>, ledger: Ledger) {
    const isSame = old?.count === ledger.count && old.height === ledger.height
    if (isSame && Date.now() - old.writtenAt < filterTimeoutMs) return true
    return replace({ ...ledger, writtenAt: Date.now() }, 2 * filterTimeoutMs)
  }

  const update = freshly(chain.runtime, 0, async () => {
    let reading = await records.read(KEY)
    const sighting = await sight(chain, reading.value?.height)
    for (;;) {
      const ledger = enter(reading.value, sighting, filterTimeoutMs)
      if (await store(reading, ledger)) return { ledger, sighting }
      reading = await records.read(KEY)
    }
  })

  return {
    async start(full: boolean): Promise<PoolWatch> {
      const { id, count } = (await update()).ledger
      return { kind: 'pool', full, ledger: id, count }
    },
    async poll(watch: PoolWatch): Promise<Page<Hex | Transaction, PoolWatch>> {
      const { ledger, sighting } = await update()
      if (ledger.id !== watch.ledger || ledger.count < watch.count)
        throw new LostFilterError('the store has lost its place')
      const hashes = arrivedAfter(watch.count, ledger)
      const items = watch.full ? await describeArrivals(chain, hashes, sighting) : hashes
      return { items, position: { ...watch, count: ledger.count } }
    },
  }
}
