// Which epochs may hold a transaction hash, a log or an account's transactions. The newest are in a window, in memory or
// in a Durable Object, and history is in Redis. It gives only candidates: answers come from the tipsets themselves.

import type { IndexChain } from '../chain/index.ts'
import { ignore, sleep } from '../support/index.ts'
import { createAccountSearch, type FindAccountPage } from './accounts.ts'
import { createExtender, type Extender } from './backfill.ts'
import { HASH_KINDS } from './kinds.ts'
import { createLogSearch, type FindLogs } from './logs.ts'
import { createMemoryIndex } from './memory.ts'
import { WATCH_MS } from './redis/filled.ts'
import { createRedisIndex, type History } from './redis/index.ts'
import { createSearcher, type Searcher } from './search.ts'
import { createTransactionLookup, type TransactionLookup } from './transactions.ts'
import { createWindow, type IndexWindow } from './window.ts'

export interface ChainIndex extends TransactionLookup, Pick<Searcher, 'covered'> {
  window: IndexWindow
  /** Undefined without Redis, as is `extender`. */
  history: History | undefined
  extender: Extender | undefined
  findLogs: FindLogs
  findAccountPage: FindAccountPage
  /** Keeps the index current in the background, until the signal aborts. */
  maintain(signal: AbortSignal): Promise<unknown>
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
    onLoad: (height, hashes) => window.note(height, hashes).catch(ignore),
    onTranslate: async (height, hashes) => publish?.(height, hashes).then(ignore, ignore),
  })

  /** Nothing is awaited, so that a silent Redis or node cannot hold up a shutdown. */
  async function maintainHistory(signal: AbortSignal) {
    for (let ms = 0; history && !signal.aborted; ms += WATCH_MS.history) {
      if (HASH_KINDS.some((kind) => history.filled(kind).length)) void history.refresh()
      // Asking for the age starts its count, which spares the first unknown hash a wait.
      else if (ms % WATCH_MS.none === 0) void Promise.allSettled([history.refresh(), history.ageMs()])
      // The window goes first.
      const { indexed = 0, wanted = 1 } = window.progress() ?? {}
      if (indexed >= wanted && extender?.isDue()) void extender.extend(signal)
      await sleep(WATCH_MS.history, signal)
    }
  }

  return {
    window,
    history,
    extender,
    ...createTransactionLookup(chain, window, history),
    covered: searcher.covered,
    findLogs: createLogSearch(chain, searcher),
    findAccountPage: createAccountSearch(chain, searcher),
    maintain: (signal) => Promise.all([window.maintain(signal), maintainHistory(signal)]),
  }
}
