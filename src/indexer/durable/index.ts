import type { IndexChain } from '../../chain/index.ts'
import type { Hex } from '../../codec/bytes.ts'
import { BudgetError, messageOf, RpcError } from '../../support/index.ts'
import { createHashIndex, KEY_BYTES_PER_CACHE_MB, type WindowHints, type WindowSearch } from '../hashes.ts'
import { sizeOf } from '../ranges.ts'
import { createSavedWindow, createSqlHashTable, createStoredKeyTable, type DurableStorage } from './storage.ts'

export interface HashQuery {
  hash: Hex
  /** Whether to work on the window even if there are hints, which the asker has found stale. */
  isThorough: boolean
}

export interface Hints {
  heights: number[]
  /** Whether the window is whole. Left out where hints were at hand, and it was not worked on. */
  isWhole?: boolean
}

/** An error that is thrown from one object to another loses its code. */
export type Outcome<T> = { value: T } | { error: { code: number; message: string } }

async function outcomeOf<T>(work: () => Promise<T>): Promise<Outcome<T>> {
  try {
    return { value: await work() }
  } catch (error) {
    if (error instanceof RpcError) return { error: { code: error.code, message: error.message } }
    throw error
  }
}

export type DurableIndex = ReturnType<typeof createDurableIndex>

/** The window on the Follower's storage. A lookup or a search sets it filling, and alarms go on until it is whole. */
export function createDurableIndex({ sql, kv }: DurableStorage, chain: IndexChain) {
  const { head, settings, runtime } = chain
  const table = createSqlHashTable(sql, settings.indexWindow)
  const keyTable = createStoredKeyTable(kv, settings.indexWindow, settings.cacheMb * KEY_BYTES_PER_CACHE_MB)
  const { covered, save } = createSavedWindow(kv)
  const index = createHashIndex(chain, { table, keyTable, covered })
  let isFilling = false

  async function fillFor(hash: Hex) {
    // Asking for less would not help here, while asking later will.
    const isWhole = await index
      .fillFor(hash)
      .catch((error) => (error instanceof BudgetError ? false : Promise.reject(error)))
    isFilling ||= !isWhole
    return isWhole
  }

  async function hintsFor({ hash, isThorough }: HashQuery): Promise<Hints> {
    const heights = table.heightsOf(hash)
    if (heights.length && !isThorough) return { heights }
    const isWhole = await fillFor(hash)
    return { heights: table.heightsOf(hash), isWhole }
  }

  async function search(wanted: WindowSearch): Promise<WindowHints> {
    const hints = await index.search(wanted).catch((error) => {
      if (error instanceof BudgetError) return index.search({ ...wanted, isThorough: false })
      throw error
    })
    // The status page asks with no keys, only to show what is covered.
    const isNeeded = wanted.isThorough || wanted.query.conditions.flat().length > 0
    isFilling ||= isNeeded && sizeOf(hints.covered) < sizeOf([wanted.range])
    return hints
  }

  return {
    ...index,
    fillFor,
    search,
    save,
    isFilling: () => isFilling,
    /** `headHash` is the asker's head, which the index must not be behind. */
    lookUp: (queries: HashQuery[], headHash: Hex): Promise<Outcome<Hints[]>> =>
      outcomeOf(async () => {
        const isBehind = head.peek()?.head.hash !== headHash
        if (isBehind && queries.some(({ hash, isThorough }) => isThorough || !table.heightsOf(hash).length))
          await head.refresh()
        return Promise.all(queries.map(hintsFor))
      }),
    searchAll: (searches: WindowSearch[]): Promise<Outcome<WindowHints[]>> =>
      outcomeOf(() => Promise.all(searches.map(search))),
    noteAt(tipsets: [height: number, hashes: readonly Hex[]][]): void {
      for (const [height, hashes] of tipsets) table.addAt(height, hashes)
    },
    readCoverage: () => head.current().then(index.coverage),
    /** After a failure the filling waits for the next lookup, so that a dead node keeps no alarm going. */
    async advance(): Promise<void> {
      isFilling = await index.advance().catch((error) => {
        runtime.log.warn({ error: messageOf(error) }, 'indexing is held up')
        return false
      })
    },
  }
}
