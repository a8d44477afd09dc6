import type { ChainContext } from '../../chain/context.ts'
import type { Head } from '../../chain/head.ts'
import type { Hex } from '../../codec/bytes.ts'
import { BudgetError, messageOf, RpcError } from '../../support/index.ts'
import { createHashIndex } from '../hashes.ts'
import { createSavedWindow, createSqlHashTable, type DurableStorage } from './storage.ts'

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
type Lookup = { hints: Hints[] } | { error: { code: number; message: string } }

export type DurableIndex = ReturnType<typeof createDurableIndex>

/** The hash index on the Follower's storage. A lookup sets it filling, and alarms go on until the window is whole. */
export function createDurableIndex({ sql, kv }: DurableStorage, context: ChainContext, head: Head) {
  const table = createSqlHashTable(sql, context.settings.indexWindow)
  const { covered, save } = createSavedWindow(kv)
  const index = createHashIndex(context, head, { table, covered })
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

  return {
    ...index,
    fillFor,
    save,
    isFilling: () => isFilling,
    /** `headHash` is the asker's head, which the index must not be behind. */
    async lookUp(queries: HashQuery[], headHash: Hex): Promise<Lookup> {
      try {
        const isBehind = head.peek()?.head.hash !== headHash
        if (isBehind && queries.some(({ hash, isThorough }) => isThorough || !table.heightsOf(hash).length))
          await head.refresh()
        return { hints: await Promise.all(queries.map(hintsFor)) }
      } catch (error) {
        if (error instanceof RpcError) return { error: { code: error.code, message: error.message } }
        throw error
      }
    },
    noteAt(tipsets: [height: number, hashes: readonly Hex[]][]): void {
      for (const [height, hashes] of tipsets) table.addAt(height, hashes)
    },
    readCoverage: () => head.current().then(index.coverage),
    /** After a failure the filling waits for the next lookup, so that a dead node keeps no alarm going. */
    async advance(): Promise<void> {
      isFilling = await index.advance().catch((error) => {
        context.runtime.log.warn({ error: messageOf(error) }, 'indexing is held up')
        return false
      })
    },
  }
}
