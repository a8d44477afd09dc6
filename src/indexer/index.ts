// Which epochs may hold a transaction hash, a log or an account's transactions. The newest are in a window, in memory or
// in a Durable Object, and history is in Redis. It gives only candidates: answers come from the tipsets themselves.

import type { IndexChain } from '../chain/index.ts'
import { ignore } from '../support/index.ts'
import { type AccountSearch, createAccountSearch } from './accounts.ts'
import { createExtender, type Extender } from './extend.ts'
import { createLogSearch, type LogSearch } from './logs.ts'
import { createMemoryIndex } from './memory.ts'
import { createRedisIndex, type History } from './redis/index.ts'
import { createSearcher, type Searcher } from './search.ts'
import { createTransactionLookup, type TransactionLookup } from './transactions.ts'
import { createWindow, type IndexWindow } from './window.ts'

export interface ChainIndex extends TransactionLookup, Pick<Searcher, 'covered'> {
  window: IndexWindow
  /** Undefined without Redis, as is `extender`. */
  history: History | undefined
  extender: Extender | undefined
  logs: LogSearch
  accounts: AccountSearch
  /** Keeps the index current in the background, until the signal aborts. */
  maintain(signal: AbortSignal): Promise<void>
}

export function createChainIndex(
  chain: IndexChain,
  window: IndexWindow = createWindow(chain, createMemoryIndex(chain.settings)),
): ChainIndex {
  const { settings, storage, translations } = chain
  const history = storage.redis && createRedisIndex(storage.redis, settings)
  const extender = history && createExtender(chain, history)
  const searcher = createSearcher(chain, window, history)
  const publish = history?.note ?? window.publish

  translations.observe({
    onLoad: (height, hashes) => void window.note(height, hashes).catch(ignore),
    onTranslate: async (height, hashes) => void (await publish?.(height, hashes).catch(ignore)),
  })

  function isWindowWhole() {
    const { indexed = 0, wanted = 1 } = window.progress() ?? {}
    return indexed >= wanted
  }

  return {
    window,
    history,
    extender,
    ...createTransactionLookup(chain, window, history),
    covered: searcher.covered,
    logs: createLogSearch(chain, searcher),
    accounts: createAccountSearch(chain, searcher),
    async maintain(signal) {
      await Promise.all([window.maintain(signal), history?.watch(signal), extender?.maintain(signal, isWindowWhole)])
    },
  }
}
