// Which epochs may hold a transaction hash, a log or an account's transactions. The newest are in a window, in memory or
// in a Durable Object, and history is in Redis. It gives only hints: answers come from the tipsets themselves.

import type { Head } from '../chain/head.ts'
import type { IndexChain } from '../chain/index.ts'
import { ignore } from '../support/index.ts'
import { createAccountSearch } from './accounts.ts'
import { createExtender, dueHeight } from './extend.ts'
import { createHashIndex, type HashIndex } from './hashes.ts'
import { createLogSearch } from './logs.ts'
import { createRedisIndex } from './redis/index.ts'
import { createSearcher } from './search.ts'
import { createTransactionLookup } from './transactions.ts'

export type ChainIndex = ReturnType<typeof createChainIndex>

export type CreateHashIndex = (chain: IndexChain, head: Head) => HashIndex

export function createChainIndex(chain: IndexChain, createHashes: CreateHashIndex = (own) => createHashIndex(own)) {
  const { settings, storage, head, translations } = chain
  const hashes = createHashes(chain, head)
  const due = async () => dueHeight(await head.current(), settings.indexWindow)
  const stored = storage.redis && createRedisIndex(storage.redis, { due, hashesFrom: settings.indexFrom })
  const archive = storage.archive ?? stored?.archive
  const extender = stored && createExtender(chain, stored.history)
  const searcher = createSearcher(chain, hashes, stored?.history)

  translations.observe({
    onLoad: (tipset, listed) => hashes.note(tipset, listed),
    onTranslate: async ({ height }, listed) => archive?.add(height, listed).catch(ignore),
  })

  function isWindowWhole() {
    const { indexed = 0, wanted = 1 } = hashes.coverage() ?? {}
    return indexed >= wanted
  }

  return {
    hashes,
    /** Undefined where the store cannot keep history, as is `extender`. */
    history: stored?.history,
    extender,
    ...createTransactionLookup(chain, hashes, archive),
    covered: searcher.covered,
    logs: createLogSearch(chain, searcher),
    accounts: createAccountSearch(chain, searcher),
    /** Keeps the index current in the background, until the signal aborts. */
    async maintain(signal: AbortSignal): Promise<void> {
      await Promise.all([
        hashes.maintain(signal),
        stored?.watchFilled(signal),
        extender?.maintain(signal, isWindowWhole),
      ])
    },
  }
}
