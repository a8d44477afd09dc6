import type { Hex } from '../codec/bytes.ts'
import type { TipsetKey } from '../codec/cid.ts'
import { storedSize } from '../codec/message.ts'
import { type ExecutedMessage, type Execution, toExecutions } from '../codec/receipt.ts'
import { isNullRound, type Round, roundOf, type Tipset } from '../codec/tipset.ts'
import { NodeError } from '../filecoin/errors.ts'
import { jsonFormat } from '../store/format.ts'
import type { ChainContext } from './context.ts'
import { type Describe, readExecutedMessages } from './messages.ts'

/** A tipset in Ethereum's terms, but for its logs, which a node may not have. It never changes. */
export interface Translation {
  round: Round
  executions: readonly Execution[]
  /** The bytes of its messages as the chain stores them. */
  size: number
}

/** How the index learns the transactions of the tipsets that are served. */
export interface TranslationObserver {
  /** For each tipset that enters this process's memory, whoever translated it. */
  onLoad(tipset: Tipset, hashes: readonly Hex[]): void
  /** For each tipset translated here. It is awaited, so that any replica can resolve a hash once it is listed. */
  onTranslate(tipset: Tipset, hashes: readonly Hex[]): Promise<void>
}

export interface Translations {
  /** A null round has no executions. */
  of(round: Round): Promise<Translation>
  /** A tipset that this or another replica has translated, canonical or not. */
  find(hash: Hex): Promise<Translation | undefined>
  /** The key behind a parent hash that has been served. A node started from a snapshot cannot look old ones up. */
  keyOf(hash: Hex): TipsetKey | undefined
  observe(observer: TranslationObserver): void
}

export const hashesOf = ({ executions }: Translation): Hex[] => executions.map(({ transaction }) => transaction.hash)

export function createTranslations({ node, cache }: ChainContext, describe: Describe): Translations {
  let observer: TranslationObserver | undefined
  const parentKeys = cache.namespace<TipsetKey>('key')
  const translations = cache.namespace<Translation>('tipset', {
    share: { format: jsonFormat(), costly: true },
    onLoad(translation) {
      const { tipset } = translation.round
      observer?.onLoad(tipset, hashesOf(translation))
      if (tipset.height > 0) parentKeys.put(tipset.parentHash, tipset.parentKey)
    },
  })

  async function translate(round: Round): Promise<Translation> {
    const { tipset, child } = round
    const [messages, receipts] = await Promise.all([
      readExecutedMessages(node, round),
      tipset.height === 0 ? [] : node.call('ChainGetParentReceipts', child),
    ])
    if (receipts.length !== messages.length) {
      throw new NodeError('unavailable', 'ChainGetParentReceipts', { cause: 'not one receipt for each message' })
    }
    const transactions = await describe(messages, round)
    const executed = messages.map(
      ({ cid, message }, at) =>
        ({ cid, message, transaction: transactions[at], receipt: receipts[at] }) as ExecutedMessage,
    )
    const size = storedSize(messages)
    const translation = { round: roundOf(tipset, child), executions: toExecutions(tipset, executed), size }
    if (messages.length) await observer?.onTranslate(tipset, hashesOf(translation))
    return translation
  }

  return {
    of: (round) =>
      isNullRound(round)
        ? Promise.resolve({ round, executions: [], size: 0 })
        : translations.get(round.tipset.hash, () => translate(round)),
    find: translations.find,
    keyOf: parentKeys.peek,
    observe(next) {
      observer = next
    },
  }
}
