// Which epochs hold a transaction hash, whether that is kept in memory, Redis or a Durable Object.
// May use: chain (`IndexChain`), and the folders below it.

import type { ChainContext } from '../chain/context.ts'
import type { Head } from '../chain/head.ts'
import type { IndexChain } from '../chain/index.ts'
import { ignore } from '../support/index.ts'
import { createHashIndex, type HashIndex } from './hashes.ts'
import { createRedisIndex } from './redis/index.ts'
import { createTransactionLookup } from './transactions.ts'

export type ChainIndex = ReturnType<typeof createChainIndex>

export type CreateHashIndex = (context: ChainContext, head: Head) => HashIndex

export function createChainIndex(chain: IndexChain, createHashes: CreateHashIndex = createHashIndex) {
  const { storage, head, translations } = chain
  const hashes = createHashes(chain, head)
  const stored = storage.redis && createRedisIndex(storage.redis)
  const archive = storage.archive ?? stored?.archive

  translations.observe({
    onLoad: (tipset, listed) => hashes.note(tipset, listed),
    onTranslate: async ({ height }, listed) => archive?.add(height, listed).catch(ignore),
  })

  return {
    hashes,
    /** Undefined where the store cannot keep history. */
    history: stored?.history,
    ...createTransactionLookup(chain, hashes, archive),
    /** Keeps the index current in the background, until the signal aborts. */
    async maintain(signal: AbortSignal): Promise<void> {
      await Promise.all([hashes.maintain(signal), stored?.watchFilled(signal)])
    },
  }
}
