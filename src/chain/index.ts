// Ethereum's view of the chain: the head, blocks, state, logs and the mempool.

import type { Round } from '../codec/tipset.ts'
import { ignore } from '../support/index.ts'
import { type Actors, createActors } from './actors.ts'
import { type Blocks, createBlocks } from './blocks.ts'
import { type ChainContext, createObjectReader, type ReadObject } from './context.ts'
import { createHead, type Head, limitColdReads } from './head.ts'
import { createLogs, type Logs } from './logs.ts'
import { createMempool, type Mempool } from './mempool.ts'
import { createNative, type Native } from './native.ts'
import { createProjections, type Projections } from './projections.ts'
import { createReceipts, type Receipts } from './receipts.ts'
import { type BlockRef, createRounds, type Rounds } from './resolver.ts'
import { type AccountReader, createStates, preferEthereumApi, type StateOf } from './state.ts'
import { createTipsetLogs } from './tipset-logs.ts'
import { createDescriber, createTranslations, type Describe, type Translations } from './translations.ts'

export interface Chain extends ChainContext {
  head: Head
  rounds: Rounds
  readObject: ReadObject
  actors: Actors
  describe: Describe
  receipts: Receipts
  translations: Translations
  logs: Logs
  mempool: Mempool
  blocks: Blocks
  native: Native
  projections: Projections
  stateOf: StateOf
  stateAt(block: BlockRef): Promise<AccountReader>
  /** Follows the head, and translates each new block before anyone asks for it, if the quota has room. */
  follow(signal: AbortSignal): Promise<void>
}

type ChainPart<Member extends keyof Chain> = Pick<Chain, 'settings' | 'runtime' | 'network' | 'scheduler' | Member>

// What each layer above may use of the chain.
export type IndexChain = ChainContext &
  ChainPart<'head' | 'translations' | 'mempool' | 'actors' | 'readObject' | 'receipts' | 'logs'>
export type EvmChain = ChainPart<'node' | 'cache' | 'actors' | 'readObject' | 'stateOf'>
export type TraceChain = EvmChain & ChainPart<'translations' | 'logs' | 'blocks'>
export type SendingChain = EvmChain &
  ChainPart<'head' | 'rounds' | 'receipts' | 'mempool' | 'translations' | 'projections' | 'draining'>
export type FollowChain = ChainPart<
  'storage' | 'head' | 'rounds' | 'blocks' | 'logs' | 'mempool' | 'describe' | 'node' | 'native' | 'memory' | 'actors'
>

export function createChain(context: ChainContext): Chain {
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
  const rounds = createRounds(context, head, translations)
  const stateOf = createStates(context, actors, readObject)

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
    blocks: createBlocks(context, { translations, receipts, logs, mempool, describe }),
    native: createNative(context, head),
    stateOf,
    projections,
    async stateAt(block) {
      const state = stateOf(await rounds.get(block))
      return block === 'pending' ? preferEthereumApi(context, state) : state
    },
    follow,
  }
}
