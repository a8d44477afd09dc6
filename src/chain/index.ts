// Ethereum's view of the chain: the head, blocks, state, logs and the mempool.

import type { Round } from '../codec/tipset.ts'
import { ignore } from '../support/index.ts'
import { createActors } from './actors.ts'
import { createBlocks } from './blocks.ts'
import { limitColdReads } from './cold-reads.ts'
import { type ChainContext, createObjectReader } from './context.ts'
import { createHead } from './head.ts'
import { createLogs } from './logs.ts'
import { createMempool } from './mempool.ts'
import { createDescriber } from './messages.ts'
import { createNative } from './native.ts'
import { createProjections } from './projections.ts'
import { createReceipts } from './receipts.ts'
import { type BlockRef, createResolver } from './resolver.ts'
import { type AccountReader, createStates, preferEthereumApi } from './state.ts'
import { createTipsetLogs } from './tipset-logs.ts'
import { createTranslations } from './translations.ts'

export type Chain = ReturnType<typeof createChain>

type ChainPart<Member extends keyof Chain> = Pick<Chain, 'settings' | 'runtime' | 'network' | 'scheduler' | Member>

// What each layer above may use of the chain.
export type IndexChain = ChainContext &
  ChainPart<'head' | 'translations' | 'mempool' | 'actors' | 'readObject' | 'receipts' | 'logs'>
export type EvmChain = ChainPart<'node' | 'cache' | 'actors' | 'readObject' | 'stateOf'>
export type TraceChain = EvmChain & ChainPart<'translations' | 'logs' | 'blocks'>
export type SendingChain = EvmChain &
  ChainPart<'head' | 'rounds' | 'receipts' | 'mempool' | 'translations' | 'projections' | 'draining'>
export type FollowChain = ChainPart<
  'storage' | 'head' | 'rounds' | 'blocks' | 'logs' | 'mempool' | 'describe' | 'node' | 'native' | 'memory'
>

export function createChain(context: ChainContext) {
  const head = createHead(context)
  const readObject = createObjectReader(context)
  const projections = createProjections(context, readObject)
  const actors = createActors(context, head, readObject, projections)
  const describe = createDescriber(context, actors)
  const receipts = createReceipts(context, projections)
  const translations = createTranslations(context, receipts, describe, limitColdReads(context, head))
  const tipsetLogs = createTipsetLogs(context, actors, receipts, translations, limitColdReads(context, head))
  const logs = createLogs(context, head, tipsetLogs)
  const mempool = createMempool(context, head, actors)
  const rounds = createResolver(context, head, translations)
  const stateOf = createStates(context, actors, readObject)

  /** Follows the head, and translates each new block before anyone asks for it, if the quota has room. */
  async function follow(signal: AbortSignal): Promise<void> {
    let superseded = new AbortController()
    async function translate(round: Round, stop: AbortSignal) {
      await context.node.admit({ priority: 'background', signal: stop })
      if (!stop.aborted) await translations.of(round).then(() => logs.of(round))
    }
    const stopListening = head.onChange(({ latest }) => {
      superseded.abort()
      superseded = new AbortController()
      translate(latest, superseded.signal).catch(ignore)
    })
    await head.follow(signal)
    stopListening()
    superseded.abort()
  }

  return {
    ...context,
    head,
    rounds,
    readObject,
    actors,
    describe,
    receipts,
    translations,
    logs,
    mempool,
    blocks: createBlocks(context, { translations, logs, mempool, describe }),
    native: createNative(context, head),
    stateOf,
    projections,
    async stateAt(block: BlockRef): Promise<AccountReader> {
      const state = stateOf(await rounds.get(block))
      return block === 'pending' ? preferEthereumApi(context, state) : state
    },
    follow,
  }
}
