import { chunk } from 'es-toolkit'
import type { BlockRange } from '../chain/resolver.ts'
import { toEthereumAddress } from '../codec/address.ts'
import { type Hex, quantity } from '../codec/bytes.ts'
import type { Dialect } from '../codec/dialect.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { QuotaError } from '../filecoin/index.ts'
import type { Requester, Task } from '../limits/index.ts'
import type { Settings } from '../settings/index.ts'
import { CODE, jsonSize, RpcError, span } from '../support/index.ts'
import { type CallFrame, withReceipt } from './call-frame.ts'
import { FLAT_FORMATS, type FlatTrace, flatten, rewardEntry, type TraceCriteria, traceMatcher } from './flat.ts'
import type { Detail } from './outlines.ts'
import type { TracedTransaction, Trees } from './trees.ts'

/** Where a trace is on the chain. A reward is in no transaction. */
export interface TraceLocation {
  blockHash: Hex
  blockNumber: number
  transactionHash: Hex | null
  transactionPosition: number | null
}

export type LocatedTrace = FlatTrace & TraceLocation

export interface TraceQuery extends TraceCriteria {
  /** How many matches to pass over, and how many to give at most. */
  after: number
  count: number | undefined
}

const ROUNDS_AT_ONCE = 32

export const locationOf = ({ transaction }: Execution): TraceLocation => ({
  blockHash: transaction.blockHash,
  blockNumber: Number(transaction.blockNumber),
  transactionHash: transaction.hash,
  transactionPosition: Number(transaction.transactionIndex),
})

/** Lotus shows the top frame's gas as the FVM traced it, and Ethereum's tools expect the receipt's. Its failure stands in both. */
export const topFrame = ({ frame, execution }: TracedTransaction, dialect: Dialect): CallFrame =>
  dialect === 'filecoin' ? { ...frame, exitCode: frame.exitCode || execution.exitCode } : withReceipt(frame, execution)

/** What a dialect's flat list shows of a tree. */
export const FLAT_DETAIL: Record<Dialect, Detail> = { filecoin: 'listed', ethereum: 'calls' }

export const listTransaction = (traced: TracedTransaction, dialect: Dialect): LocatedTrace[] =>
  flatten(topFrame(traced, dialect), FLAT_FORMATS[dialect], locationOf(traced.execution))

/** The flat lists of `trace_*`, for a block or a range of them. */
export interface Listing {
  list(round: Round, dialect: Dialect, requester: Requester): Promise<LocatedTrace[]>
  filter(range: BlockRange, query: TraceQuery, dialect: Dialect, task: Task): Promise<LocatedTrace[]>
}

export function createListing({ maxTraces, traceFilterMs, traceConcurrency }: Settings, trees: Trees): Listing {
  async function listRewards(round: Round): Promise<LocatedTrace[]> {
    const location = {
      blockHash: round.tipset.hash,
      blockNumber: round.height,
      transactionHash: null,
      transactionPosition: null,
    }
    return (await trees.rewards(round)).map((reward) => ({ ...rewardEntry(reward), ...location }))
  }

  async function list(round: Round, dialect: Dialect, requester: Requester, withRewards: boolean, count?: number) {
    const needsRewards = withRewards && count === undefined
    const transactions = await trees.ofBlock(round, { detail: FLAT_DETAIL[dialect], requester, count, needsRewards })
    const traces = transactions.flatMap((traced) => listTransaction(traced, dialect))
    const isCutShort = count !== undefined && traces.length >= count
    return withRewards && !isCutShort ? traces.concat(await listRewards(round)) : traces
  }

  /** The words are those on which Ponder and graph-node split a range. */
  const tooLarge = (why: string, from: number, to: number) =>
    new RpcError(
      CODE.limitExceeded,
      `${why}; block range too large. Try with this block range [${quantity(from)}, ${quantity(Math.max(from, to))}]`,
    )

  async function filter({ view, from, to }: BlockRange, query: TraceQuery, dialect: Dialect, task: Task) {
    const { fromAddress, toAddress, count = Infinity } = query
    const matches = traceMatcher(query)
    const deadline = Date.now() + traceFilterMs
    const found: LocatedTrace[] = []
    let toSkip = query.after

    const wantsRewards = ({ tipset }: Round) =>
      dialect === 'ethereum' &&
      tipset.miners.some((miner) => matches(rewardEntry({ author: toEthereumAddress(miner) as Hex, value: '0x0' })))
    // Every transaction has a trace, so a page of all traces needs no more transactions than it has entries.
    const needed = () => (fromAddress.length || toAddress.length ? undefined : toSkip + count - found.length)
    const read = async (round: Round) =>
      (await list(round, dialect, task, wantsRewards(round), needed())).filter(matches)

    if (!count) return found
    for (const heights of chunk(span(from, to), ROUNDS_AT_ONCE)) {
      for (const rounds of chunk(await Promise.all(heights.map(view.at)), query.count ? 1 : traceConcurrency)) {
        const next = rounds[0]?.height ?? from
        if (next > from && Date.now() > deadline) throw tooLarge(`query took over ${traceFilterMs} ms`, from, next - 1)
        const lists = await Promise.all(rounds.map(read)).catch((error) => {
          if (!(error instanceof QuotaError) || next === from) throw error
          throw tooLarge("query needs more of the Filecoin node's quota than is left", from, next - 1)
        })
        const matching = lists.flat()
        const wanted = matching.slice(toSkip, toSkip + count - found.length)
        for (const trace of wanted) found.push(trace)
        toSkip = Math.max(0, toSkip - matching.length)
        // One block cannot be split, so no cap applies within it.
        const overflow = from < to && found[maxTraces]
        if (overflow) throw tooLarge(`query returned more than ${maxTraces} results`, from, overflow.blockNumber - 1)
        if (found.length >= count) return found
        await task.checkpoint(jsonSize(wanted))
      }
    }
    return found
  }

  return {
    list: (round, dialect, requester) => list(round, dialect, requester, dialect === 'ethereum'),
    filter,
  }
}
