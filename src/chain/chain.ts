import type { Hex } from '../codec/bytes.ts'
import { ignore } from '../support/runtime.ts'
import { createActors } from './actors.ts'
import type { Base } from './base.ts'
import { createBlocks } from './blocks.ts'
import { createHashIndex, type HashIndex } from './hash-index/index.ts'
import { createHead, type Head } from './head.ts'
import { createJustSent } from './just-sent.ts'
import { createLogs } from './logs/index.ts'
import { createDescriber } from './messages.ts'
import { createObjectReader } from './objects.ts'
import { createPending } from './pending.ts'
import { readPendingNonce } from './pending-nonce.ts'
import { type BlockRef, createResolver } from './resolver.ts'
import { createStates, type State } from './state.ts'
import { createTransactions } from './transactions.ts'
import { createTranslations } from './translations.ts'
import { createWaiting } from './waiting.ts'

export type Chain = ReturnType<typeof createChain>

/** Ethereum's view of the chain. */
export function createChain(base: Base, createIndex: (base: Base, head: Head) => HashIndex = createHashIndex) {
  const head = createHead(base)
  const index = createIndex(base, head)
  const readObject = createObjectReader(base)
  const actors = createActors(base, readObject)
  const describe = createDescriber(base, actors)
  const translations = createTranslations(base, describe, index)
  const logs = createLogs(base, head, actors, translations)
  const pending = createPending(base)
  const justSent = createJustSent(base)
  const waiting = createWaiting({ head, actors, pending, justSent })
  const rounds = createResolver(base, head, translations)
  const stateOf = createStates(base, actors, readObject)

  /** Follows the head, translates each new block before anyone asks for it, and keeps the index. */
  async function follow(signal: AbortSignal): Promise<void> {
    const stopListening = head.onChange(({ latest }) => logs.of(latest).catch(ignore))
    await Promise.all([head.follow(signal), index.maintain(signal)])
    stopListening()
  }

  return {
    ...base,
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
    blocks: createBlocks(base, { translations, logs, pending, describe }),
    transactions: createTransactions(base, { head, index, translations, waiting }),
    stateOf,
    stateAt: async (block: BlockRef): Promise<State> => stateOf(await rounds.get(block)),
    pendingNonce: (address: Hex, latest: State): Promise<bigint> => readPendingNonce(base, address, latest),
    follow,
  }
}
