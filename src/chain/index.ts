import type { Hex } from '../codec/bytes.ts'
import { createHashIndex, type HashIndex } from '../index/index.ts'
import { createTransactions } from '../index/transactions.ts'
import { ignore } from '../support/runtime.ts'
import { createActors } from './actors.ts'
import { createBlocks } from './blocks.ts'
import { type ChainContext, createObjectReader } from './context.ts'
import { createHead, type Head } from './head.ts'
import { createLogs } from './logs.ts'
import { createMempool, createPendingLookup, createRecentlySent, readPendingNonce } from './mempool.ts'
import { createDescriber } from './messages.ts'
import { type BlockRef, createResolver } from './resolver.ts'
import { createStates, type State } from './state.ts'
import { createTranslations } from './translations.ts'

export type Chain = ReturnType<typeof createChain>

/** Ethereum's view of the chain. */
export function createChain(
  context: ChainContext,
  createIndex: (context: ChainContext, head: Head) => HashIndex = createHashIndex,
) {
  const head = createHead(context)
  const index = createIndex(context, head)
  const readObject = createObjectReader(context)
  const actors = createActors(context, readObject)
  const describe = createDescriber(context, actors)
  const translations = createTranslations(context, describe, index)
  const logs = createLogs(context, head, actors, translations)
  const pending = createMempool(context)
  const justSent = createRecentlySent(context)
  const waiting = createPendingLookup({ head, actors, pending, justSent })
  const rounds = createResolver(context, head, translations)
  const stateOf = createStates(context, actors, readObject)

  /** Follows the head, translates each new block before anyone asks for it, and keeps the index. */
  async function follow(signal: AbortSignal): Promise<void> {
    const stopListening = head.onChange(({ latest }) => logs.of(latest).catch(ignore))
    await Promise.all([head.follow(signal), index.maintain(signal)])
    stopListening()
  }

  return {
    ...context,
    head,
    rounds,
    index,
    readObject,
    actors,
    describe,
    translations,
    logs,
    pending,
    justSent,
    waiting,
    blocks: createBlocks(context, { translations, logs, pending, describe }),
    transactions: createTransactions(context, { head, index, translations, waiting }),
    stateOf,
    stateAt: async (block: BlockRef): Promise<State> => stateOf(await rounds.get(block)),
    pendingNonce: (address: Hex, latest: State): Promise<bigint> => readPendingNonce(context, address, latest),
    follow,
  }
}
