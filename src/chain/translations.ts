import { type Hex, quantity } from '../codec/bytes.ts'
import type { Cid, TipsetKey } from '../codec/cid.ts'
import { min } from '../codec/gas.ts'
import { SIGNATURE, type SignedMessage, storedSize } from '../codec/message.ts'
import {
  type ExecutedMessage,
  type Execution,
  type MessageReceipt,
  offerOf,
  toExecutions,
  withPricePaid,
} from '../codec/receipt.ts'
import { isNullRound, type Round, roundOf } from '../codec/tipset.ts'
import { describeMessage, type Transaction } from '../codec/transaction.ts'
import { type Requester, SHARED } from '../limits/index.ts'
import { createCache } from '../store/cache.ts'
import { type Format, jsonFormat } from '../store/index.ts'
import { lookUpAll } from '../support/index.ts'
import type { Actors } from './actors.ts'
import { type ChainContext, mapInTurns, TRANSLATION_WORK } from './context.ts'
import type { ColdReads } from './head.ts'
import { type ChainMessage, hashesOf, readExecutedMessages } from './messages.ts'
import { gasUsedIn, type Receipts, withReceipts } from './receipts.ts'

/** A tipset in Ethereum's terms, but for its logs, which a node may not have. It never changes. */
export interface Translation {
  round: Round
  executions: readonly Execution[]
  /** The bytes of its messages as the chain stores them. */
  size: number
}

/** The part of a translation that a header and logs need. It names no party, and so takes no address lookups. */
export interface Summary extends Pick<Translation, 'round' | 'size'> {
  hashes: Hex[]
  /** One for each transaction. */
  eventsRoots: (Cid | null)[]
  gasUsed: Hex
}

/** What logs need of a summary. A transaction without events may lack its hash. */
export type LogSources = Pick<Summary, 'eventsRoots'> & { hashes: (Hex | undefined)[] }

/** How the index learns the transactions of the tipsets that are served. */
export interface TranslationObserver {
  /** For each tipset that enters this process's memory, whoever translated it. */
  onLoad(height: number, hashes: readonly Hex[]): void
  /** For each tipset translated here. It is awaited, so that any replica can resolve a hash once it is listed. */
  onTranslate(height: number, hashes: readonly Hex[]): Promise<void>
}

export interface Translations {
  /** A null round has no executions. */
  of(round: Round, requester?: Requester): Promise<Translation>
  summaryOf(round: Round, requester?: Requester): Promise<Summary>
  /** Makes no summary where there is none, since a search for logs uses a few hashes of each of many tipsets. */
  logSourcesOf(round: Round, requester: Requester): Promise<LogSources>
  /** A tipset that this or another replica has served, canonical or not. */
  find(hash: Hex): Promise<Summary | undefined>
  /** The same, or one of which only logs were served. */
  findRound(hash: Hex): Promise<Round | undefined>
  /** The key behind a parent hash that has been served. A node started from a snapshot cannot look old ones up. */
  keyOf(hash: Hex): TipsetKey | undefined
  observe(observer: TranslationObserver): void
}

/** A block's receipts are often asked for soon after its hashes, so the node's own answers are kept for a while. */
const NATIVE_BYTES_PER_CACHE_MB = 32 * 1024

const summarize = ({ round, size, executions }: Translation): Summary => ({
  round,
  size,
  hashes: executions.map(({ transaction }) => transaction.hash),
  eventsRoots: executions.map(({ eventsRoot }) => eventsRoot),
  gasUsed: executions.at(-1)?.cumulativeGasUsed ?? '0x0',
})

const withPrices = (translation: Translation, priceOf: (execution: Execution) => Hex): Translation => ({
  ...translation,
  executions: translation.executions.map((execution) => ({
    ...execution,
    transaction: withPricePaid(execution.transaction, priceOf(execution)),
  })),
})

/** In the stored format, a transaction's `gasPrice` is only its base fee and tip. */
const TRANSLATION_FORMAT: Format<Translation> = {
  encode(translation) {
    const baseFee = BigInt(translation.round.tipset.baseFee)
    const priceOf = ({ transaction }: Execution) => {
      const { gasFeeCap, gasPremium } = offerOf(transaction)
      return quantity(min(gasFeeCap, baseFee + gasPremium))
    }
    return jsonFormat().encode(withPrices(translation, priceOf))
  },
  decode: (bytes) => withPrices(jsonFormat<Translation>().decode(bytes), ({ effectiveGasPrice }) => effectiveGasPrice),
}

/** Shows messages as pending transactions, with the parties of native ones as the state after `round` knows them. */
export type Describe = (
  messages: readonly (ChainMessage & { receipt?: MessageReceipt })[],
  round: Round,
  requester?: Requester,
) => Promise<Transaction[]>

const partiesOf = ({ message }: SignedMessage) => [message.from, message.to]

export const createDescriber =
  ({ network, scheduler }: ChainContext, actors: Actors): Describe =>
  async (messages, round, requester = SHARED) => {
    const native = messages.filter(({ signature }) => signature.type !== SIGNATURE.delegated)
    const existing = new Set(native.filter(({ receipt }) => receipt?.exitCode === 0).flatMap(partiesOf))
    const [{ chainId }, addresses] = await Promise.all([
      network(),
      lookUpAll(native.flatMap(partiesOf), (party) => actors.ethereumAddress(party, round, existing.has(party))),
    ])
    return mapInTurns(scheduler, requester, messages, TRANSLATION_WORK.message, (signed) =>
      describeMessage(signed, { chainId, cid: signed.cid, addresses }),
    )
  }

export function createTranslations(
  context: ChainContext,
  receipts: Receipts,
  describe: Describe,
  limit: ColdReads,
): Translations {
  const { node, cache, settings, runtime } = context
  let observer: TranslationObserver | undefined
  const parentKeys = cache.namespace<TipsetKey>('key')
  const summaries = cache.namespace<Summary>('summary', { share: { format: jsonFormat(), costly: true }, onLoad })
  const translations = cache.namespace<Translation>('tipset', {
    share: { format: TRANSLATION_FORMAT, costly: true },
    onLoad: (translation) => onLoad(summarize(translation)),
  })
  /** The head's is kept apart, since it must not be found by its hash or by its transactions'. */
  const pending = cache.namespace<Translation>('pending-tipset')
  const searched = cache.namespace<Round>('searched', { share: { format: jsonFormat() } })
  const recent = createCache(settings.cacheMb * NATIVE_BYTES_PER_CACHE_MB, undefined, runtime)
  const executed = recent.namespace<(ChainMessage & { receipt: MessageReceipt })[]>('executed')

  function onLoad({ round: { tipset }, hashes }: Summary) {
    observer?.onLoad(tipset.height, hashes)
    if (tipset.height > 0) parentKeys.put(tipset.parentHash, tipset.parentKey)
  }

  async function announce({ round, hashes }: Pick<Summary, 'round' | 'hashes'>) {
    if (hashes.length && !round.child.projection) await observer?.onTranslate(round.tipset.height, hashes)
  }

  const readExecuted = (round: Round, requester: Requester) =>
    executed.get(
      round.child.projection ? round.child.parentStateRoot : round.tipset.hash,
      async (all) => withReceipts(...(await Promise.all([readExecutedMessages(node, round), receipts.of(round, all)]))),
      requester,
    )

  async function translate(round: Round, requester: Requester): Promise<Translation> {
    const { tipset, child } = round
    const messages = await readExecuted(round, requester)
    const transactions = await describe(messages, round, requester)
    const described = messages.map((message, at) => ({ ...message, transaction: transactions[at] }) as ExecutedMessage)
    const size = storedSize(messages)
    const translation = { round: roundOf(tipset, child), executions: toExecutions(tipset, described), size }
    await announce(summarize(translation))
    return translation
  }

  async function readSummary(round: Round, requester: Requester): Promise<Summary> {
    const messages = await readExecuted(round, requester)
    const summary = {
      round: roundOf(round.tipset, round.child),
      size: storedSize(messages),
      hashes: await hashesOf(context, messages, requester),
      eventsRoots: messages.map(({ receipt }) => receipt.eventsRoot),
      gasUsed: gasUsedIn(messages.map(({ receipt }) => receipt)),
    }
    await announce(summary)
    return summary
  }

  async function readLogSources(round: Round, requester: Requester): Promise<LogSources> {
    const messages = await readExecuted(round, requester)
    const eventsRoots = messages.map(({ receipt }) => receipt.eventsRoot)
    const named = await hashesOf(
      context,
      messages.filter((_, at) => eventsRoots[at]),
      requester,
    )
    let used = 0
    const hashes = eventsRoots.map((root) => (root ? named[used++] : undefined))
    searched.put(round.tipset.hash, roundOf(round.tipset, round.child))
    observer?.onLoad(round.tipset.height, named)
    await announce({ round, hashes: named })
    return { hashes, eventsRoots }
  }

  const of = (round: Round, requester?: Requester) =>
    isNullRound(round)
      ? Promise.resolve({ round, executions: [], size: 0 })
      : (round.child.projection ? pending : translations).get(
          round.tipset.hash,
          (all) => limit(round, all, (own) => translate(round, own)),
          requester,
        )

  /** A summary is stored only for a tipset that has no translation. */
  async function summaryAtHand(hash: Hex) {
    const summary = summaries.peek(hash)
    const translation = summary ? undefined : await translations.find(hash)
    return translation ? summarize(translation) : summary
  }

  const find = async (hash: Hex) => (await summaryAtHand(hash)) ?? summaries.find(hash)

  return {
    of,
    async summaryOf(round, requester) {
      if (isNullRound(round) || round.child.projection) return summarize(await of(round))
      return (
        (await summaryAtHand(round.tipset.hash)) ??
        summaries.get(round.tipset.hash, (all) => limit(round, all, (own) => readSummary(round, own)), requester)
      )
    },
    async logSourcesOf(round, requester) {
      if (round.child.projection) return summarize(await of(round))
      return (await find(round.tipset.hash)) ?? readLogSources(round, requester)
    },
    find,
    findRound: async (hash) => (await find(hash))?.round ?? searched.find(hash),
    keyOf: parentKeys.peek,
    observe(next) {
      observer = next
    },
  }
}
