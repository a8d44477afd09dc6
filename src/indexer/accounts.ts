import type { IndexChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import { decodeAccountState } from '../codec/actor-state.ts'
import { formatAddress, toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Execution } from '../codec/receipt.ts'
import { BACKGROUND, type Task } from '../limits/index.ts'
import { CODE, RpcError, span } from '../support/index.ts'
import { accountKey } from './keys.ts'
import { common, type HeightRange, includes, sizeOf } from './ranges.ts'
import type { Searcher } from './search.ts'
import type { Mined } from './transactions.ts'

export interface AccountWalk {
  view: View
  /** The first height to look at. */
  from: number
  isBackwards: boolean
  /** How many epochs or transactions to give, at least 1. */
  limit: number
  /** Where a contract was created, which has no key if another contract did it, and how to find that transaction. */
  creation?: { height: number; find(): Promise<Execution> } | undefined
  task?: Task
}

export interface AccountEpochs {
  /** In the order of the walk. Each is only a hint: its transactions say whether one is the account's. */
  heights: number[]
  /** The first height that was not looked at. No other epoch between `from` and it holds such a transaction. */
  next: number
  /** `limit`: go on from `next`. `chain`: nothing is left. `index`: there are more epochs, but `next` is not covered. */
  end: 'limit' | 'chain' | 'index'
  /** Whether it went through history that the operator has indexed without native messages, which it may have missed. */
  lacksNative: boolean
}

export interface AccountTransactions {
  /** In the order of the walk. A block is never split, so there may be more than the limit. */
  transactions: Mined[]
  /** Whether the chain has no more in that direction. */
  isLast: boolean
  /** What the index could not tell. */
  warning?: string
}

const TIPSETS_AT_ONCE = 32
const WITHOUT_NATIVE = 'some of these blocks are indexed without native messages, which may be missing'

/** Roughly, with its receipt. */
const sizeInAnswer = ({ transaction }: Execution) => 2500 + transaction.input.length

/** Finds the transactions whose sender, recipient or created contract is an address. */
export interface AccountSearch {
  /** Uncovered epochs are given too, as long as they are few enough to read, so that a short gap does not end a walk. */
  epochsOf(address: Hex, walk: AccountWalk): Promise<AccountEpochs>
  /** A page that the index cuts short says so, and is an error if it would be empty. */
  transactionsOf(address: Hex, walk: AccountWalk): Promise<AccountTransactions>
}

export function createAccountSearch(chain: IndexChain, searcher: Searcher): AccountSearch {
  const { settings, actors, readObject, translations } = chain

  /** Keys are made of addresses as messages spell them, which spares the index a lookup for each party. */
  async function nativeSpellingsOf(address: Hex, { latest }: View): Promise<string[]> {
    const own = toFilecoinAddress(address)
    const [actor, id] = await Promise.all([actors.get(address, latest), actors.idOf(address, latest)])
    if (!actor || id === undefined) return [own]
    if (actor.delegatedAddress) return [own, `f0${id}`, actor.delegatedAddress]
    const isAccount = (await actors.kindOf(actor.code, latest)) === 'account'
    return isAccount ? [own, formatAddress(decodeAccountState(await readObject(actor.head)))] : [own]
  }

  async function epochsOf(address: Hex, walk: AccountWalk): Promise<AccountEpochs> {
    const { view, from, isBackwards, limit, creation, task = BACKGROUND } = walk
    const step = isBackwards ? -1 : 1
    const range: HeightRange = isBackwards ? [0, Math.min(from, view.latest.height)] : [from, view.latest.height]
    const keys = [...new Set((await nativeSpellingsOf(address, view)).map(accountKey))]
    const maxUncovered = settings.maxLogRange + 1
    const { hints, gaps, partial, failure } = await searcher.find({
      view,
      range,
      queries: [{ kind: 'accounts', conditions: [keys] }],
      fallback: 'eth-accounts',
      maxHints: limit,
      maxUncovered,
      isBackwards,
      mayWait: true,
      task,
    })

    const tooWideAt = gaps.findIndex((_, at) => sizeOf(gaps.slice(0, at + 1)) > maxUncovered)
    const tooWide = gaps[tooWideAt]
    const stop = tooWide?.[isBackwards ? 1 : 0] ?? range[isBackwards ? 0 : 1] + step
    const unknown = (tooWide ? gaps.slice(0, tooWideAt) : gaps).flatMap((gap) => span(...gap))
    const created = creation && includes([range], creation.height) ? [creation.height] : []
    const reached = [...hints, ...created].filter((height) => step * height < step * stop)
    const heights = [...new Set([...reached, ...unknown])].sort((a, b) => step * (a - b))
    const end = heights.length > limit ? 'limit' : tooWide ? 'index' : 'chain'
    if (end === 'index' && failure) throw failure
    const next = heights[limit] ?? stop
    const walked: HeightRange = isBackwards ? [next + 1, from] : [from, next - 1]
    return { heights: heights.slice(0, limit), next, end, lacksNative: common(partial, [walked]).length > 0 }
  }

  async function transactionsOf(address: Hex, walk: AccountWalk): Promise<AccountTransactions> {
    const { view, isBackwards, limit, creation, task = BACKGROUND } = walk
    const names = await actors.spellingsOf(address, view.latest)
    async function read(height: number): Promise<Mined[]> {
      const round = await view.at(height)
      const creator = height === creation?.height ? (await creation.find()).transaction.hash : undefined
      const own = (await translations.of(round)).executions
        .filter(
          ({ transaction: { hash, from, to }, contractAddress }) =>
            hash === creator || [from, to, contractAddress].some((party) => party && names.includes(party)),
        )
        .map((execution) => ({ round, execution }))
      return isBackwards ? own.reverse() : own
    }

    const transactions: Mined[] = []
    let { from } = walk
    let end: AccountEpochs['end'] = 'limit'
    let lacksNative = false
    const page = (isLast: boolean) => ({ transactions, isLast, ...(lacksNative && { warning: WITHOUT_NATIVE }) })

    for (let tipsets = 0; end === 'limit' && tipsets <= settings.maxLogRange; ) {
      if (transactions.length >= limit) return page(false)
      const epochs = await epochsOf(address, { ...walk, from, limit: Math.min(limit, TIPSETS_AT_ONCE) })
      lacksNative ||= epochs.lacksNative
      for (const own of await Promise.all(epochs.heights.map(read))) {
        if (own.length && transactions.length >= limit) return page(false)
        transactions.push(...own)
        await task.checkpoint(own.reduce((bytes, { execution }) => bytes + sizeInAnswer(execution), 0))
      }
      tipsets += epochs.heights.length
      from = epochs.next
      end = epochs.end
    }
    if (end === 'chain' || transactions.length >= limit) return page(end === 'chain')
    const warning = `the search ended at block ${from}, since the index lacks accounts' transactions there; the operator can add them with: fevm-gateway index --from 0`
    if (!transactions.length) throw new RpcError(CODE.unavailable, warning)
    return { ...page(false), warning }
  }

  return { epochsOf, transactionsOf }
}
