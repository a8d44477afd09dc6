import { chunk, sumBy, uniq } from 'es-toolkit'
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
  /** How many transactions to give, at least 1. */
  limit: number
  /** Where a contract was created, which has no key if another contract did it, and how to find that transaction. */
  creation?: { height: number; find(): Promise<Execution> } | undefined
  task?: Task
}

export interface AccountPage {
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
const sizeInAnswer = ({ execution }: Mined) => 2500 + execution.transaction.input.length

/**
 * The transactions whose sender, recipient or created contract is an address. A page that the index cuts short says so,
 * and is an error if it would be empty.
 */
export type FindAccountPage = (address: Hex, walk: AccountWalk) => Promise<AccountPage>

export function createAccountSearch(chain: IndexChain, searcher: Searcher): FindAccountPage {
  const { settings, actors, readObject, translations } = chain
  const maxTipsets = settings.maxLogRange + 1

  /** Keys are made of addresses as messages spell them, which spares the index a lookup for each party. */
  async function nativeSpellingsOf(address: Hex, { latest }: View): Promise<string[]> {
    const own = toFilecoinAddress(address)
    const [actor, id] = await Promise.all([actors.get(address, latest), actors.idOf(address, latest)])
    if (!actor || id === undefined) return [own]
    if (actor.delegatedAddress) return [own, `f0${id}`, actor.delegatedAddress]
    const isAccount = (await actors.kindOf(actor.code, latest)) === 'account'
    return isAccount ? [own, formatAddress(decodeAccountState(await readObject(actor.head)))] : [own]
  }

  /** The epochs to read, in the order of the walk, and the first that is left out. A short gap is read too. */
  async function epochsOf(address: Hex, { view, from, isBackwards, creation, task = BACKGROUND }: AccountWalk) {
    const step = isBackwards ? -1 : 1
    const range: HeightRange = isBackwards ? [0, Math.min(from, view.latest.height)] : [from, view.latest.height]
    const keys = uniq((await nativeSpellingsOf(address, view)).map(accountKey))
    const queries = [{ kind: 'accounts' as const, fallback: 'eth-accounts' as const, conditions: [keys] }]
    const found = await searcher.find({ view, range, queries, maxTipsets, isBackwards, task })
    const tooWide = found.gaps.find((_, at) => sizeOf(found.gaps.slice(0, at + 1)) > maxTipsets)
    const stop = tooWide?.[isBackwards ? 1 : 0]
    const isReached = (height: number) => stop === undefined || step * height < step * stop
    const unknown = found.gaps.filter((gap) => gap.every(isReached)).flatMap((gap) => span(...gap))
    const created = creation && includes([range], creation.height) ? [creation.height] : []
    const heights = uniq([...found.hints, ...created, ...unknown].filter(isReached)).sort((a, b) => step * (a - b))
    return { ...found, heights: heights.slice(0, maxTipsets), next: heights[maxTipsets] ?? stop }
  }

  return async (address, walk) => {
    const { view, from, isBackwards, limit, creation, task = BACKGROUND } = walk
    const names = await actors.spellingsOf(address, view.latest)
    const { heights, next, partial, failure } = await epochsOf(address, walk)
    const transactions: Mined[] = []

    async function read(height: number): Promise<Mined[]> {
      const round = await view.at(height)
      const creator = height === creation?.height ? (await creation.find()).transaction.hash : undefined
      const isOwn = ({ transaction: { hash, from, to }, contractAddress }: Execution) =>
        hash === creator || [from, to, contractAddress].some((party) => party && names.includes(party))
      const own = (await translations.of(round)).executions.filter(isOwn).map((execution) => ({ round, execution }))
      return isBackwards ? own.reverse() : own
    }

    function page(isLast: boolean): AccountPage {
      const end = isLast ? undefined : transactions.at(-1)?.round.height
      const walked: HeightRange = isBackwards ? [end ?? 0, from] : [from, end ?? view.latest.height]
      return { transactions, isLast, ...(common(partial, [walked]).length > 0 && { warning: WITHOUT_NATIVE }) }
    }

    for (const some of chunk(heights, Math.min(limit, TIPSETS_AT_ONCE))) {
      if (transactions.length >= limit) return page(false)
      for (const own of await Promise.all(some.map(read))) {
        if (own.length && transactions.length >= limit) return page(false)
        transactions.push(...own)
        await task.checkpoint(sumBy(own, sizeInAnswer))
      }
    }
    if (next === undefined || transactions.length >= limit) return page(next === undefined)
    if (failure) throw failure
    const warning = `the search ended at block ${next}, since the index lacks accounts' transactions there; the operator can add them with: fevm-gateway index --from 0`
    if (!transactions.length) throw new RpcError(CODE.unavailable, warning)
    return { transactions, isLast: false, warning }
  }
}
