import { bloomOf, EMPTY_BLOOM } from '../codec/bloom.ts'
import { type Hex, quantity } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import { type ActorEvent, eventToLog, type Log, type LogCriteria } from '../codec/log.ts'
import { nativeEventToLog } from '../codec/native-log.ts'
import { blockFieldsOf, NO_LOGS, type ReceiptLogs } from '../codec/receipt.ts'
import { isNullRound, type Round } from '../codec/tipset.ts'
import type { Requester, Task } from '../limits/index.ts'
import { jsonFormat } from '../store/index.ts'
import { lookUpAll } from '../support/index.ts'
import type { Actors } from './actors.ts'
import { type ChainContext, mapInTurns, TRANSLATION_WORK } from './context.ts'
import type { ColdReads } from './head.ts'
import type { Receipts } from './receipts.ts'
import type { Translations } from './translations.ts'

export interface TipsetLogs {
  bloom: Hex
  /** One entry for each transaction. */
  byTransaction: readonly ReceiptLogs[]
}

export type LogContent = Pick<Log, 'address' | 'topics' | 'data'>

/** One for each event, and undefined for that of a built-in actor. The contracts must exist after `round`. */
export async function evmLogsOf(
  { actors, network }: Pick<ChainContext, 'network'> & { actors: Actors },
  events: readonly ActorEvent[],
  round: Round,
): Promise<(LogContent | undefined)[]> {
  const { prefix } = await network()
  const contents = events.map(eventToLog)
  const emitters = events.filter((_, at) => contents[at]).map(({ emitter }) => emitter)
  const addresses = await lookUpAll(emitters, (id) => actors.ethereumAddress(`${prefix}0${id}`, round, true))
  return events.map(({ emitter }, at) => contents[at] && { address: addresses.get(emitter) as Hex, ...contents[at] })
}

type LogSource = Pick<Log, 'blockHash' | 'blockNumber' | 'blockTimestamp' | 'transactionHash' | 'transactionIndex'>

function toLog({ address, topics, data }: LogContent, source: LogSource, logIndex: Hex): Log {
  return { address, topics, data, ...source, logIndex, removed: false }
}

const NONE: TipsetLogs = { bloom: EMPTY_BLOOM, byTransaction: [] }

function withoutGaps({ bloom, byTransaction }: TipsetLogs): TipsetLogs {
  let index = 0
  const renumber = (log: Log) => {
    const logIndex = quantity(index++)
    return logIndex === log.logIndex ? log : { ...log, logIndex }
  }
  return { bloom, byTransaction: byTransaction.map(({ logs, logsBloom }) => ({ logs: logs.map(renumber), logsBloom })) }
}

export interface TipsetLogReader {
  of(round: Round, dialect?: Dialect, requester?: Requester): Promise<TipsetLogs>
  /** For a header, which needs the summary too. That comes first, so that only one replica reads the tipset. */
  bloomOf(round: Round, requester?: Requester): Promise<Hex>
  /** The bloom if some tier of the cache has it, or if memory does. */
  findBloom(round: Round): Promise<Hex | undefined>
  peekBloom(round: Round): Hex | undefined
  /** Makes criteria that name a contract by its masked id match its logs. */
  resolve(criteria: LogCriteria, round: Round, task?: Task): Promise<LogCriteria>
}

export function createTipsetLogs(
  { cache, network, scheduler, settings }: ChainContext,
  actors: Actors,
  receipts: Receipts,
  translations: Translations,
  limit: ColdReads,
): TipsetLogReader {
  const { nativeEvents } = settings
  // Replicas with and without native events may share a store.
  const named = (name: string) => (nativeEvents ? `${name}-with-native` : name)
  // Blooms have a cache namespace of their own, being small enough to outlast the logs.
  const blooms = cache.namespace<Hex>(named('bloom'), { share: { format: jsonFormat() } })
  const tipsets = cache.namespace<TipsetLogs>(named('logs'), { share: { format: jsonFormat(), costly: true } })
  const gapless = cache.namespace<TipsetLogs>('gapless-logs')

  async function translate(round: Round, requester: Requester): Promise<TipsetLogs> {
    const { hashes, eventsRoots } = await translations.logSourcesOf(round, requester)
    const events = await receipts.eventsOf(round, eventsRoots, requester)
    const contents = await evmLogsOf({ actors, network }, events.flat(), round)
    const { blockHash, blockNumber, blockTimestamp } = blockFieldsOf(round.tipset)
    const work = (TRANSLATION_WORK.log * contents.length) / hashes.length
    let index = 0
    const byTransaction = await mapInTurns(scheduler, requester, hashes, work, (transactionHash, at): ReceiptLogs => {
      if (!transactionHash) return NO_LOGS
      const source = { blockHash, blockNumber, blockTimestamp, transactionHash, transactionIndex: quantity(at) }
      const logs: Log[] = []
      for (const event of events[at] ?? []) {
        const content = contents[index] ?? (nativeEvents && nativeEventToLog(event))
        if (content) logs.push(toLog(content, source, quantity(index)))
        // A built-in actor's event uses up an index, whether or not it is served.
        index++
      }
      return logs.length ? { logs, logsBloom: bloomOf(logs) } : NO_LOGS
    })
    const bloom = bloomOf(byTransaction.flatMap(({ logs }) => logs))
    blooms.put(round.tipset.hash, bloom)
    return { bloom, byTransaction }
  }

  function of(round: Round, dialect: Dialect = 'filecoin', requester?: Requester): Promise<TipsetLogs> {
    if (isNullRound(round)) return Promise.resolve(NONE)
    const { hash } = round.tipset
    if (dialect === 'ethereum')
      return gapless.get(hash, (all) => of(round, 'filecoin', all).then(withoutGaps), requester)
    return tipsets.get(hash, (all) => limit(round, all, (own) => translate(round, own)), requester)
  }

  const findBloom = async (round: Round): Promise<Hex | undefined> =>
    isNullRound(round) ? EMPTY_BLOOM : blooms.find(round.tipset.hash)

  return {
    of,
    resolve: async (criteria, round, task) => ({
      ...criteria,
      addresses: await actors.withOwnAddresses(criteria.addresses, round, task),
    }),
    bloomOf: async (round, requester) =>
      (await findBloom(round)) ??
      (await translations.summaryOf(round, requester).then(() => of(round, 'filecoin', requester))).bloom,
    findBloom,
    peekBloom: (round) => (isNullRound(round) ? EMPTY_BLOOM : blooms.peek(round.tipset.hash)),
  }
}
