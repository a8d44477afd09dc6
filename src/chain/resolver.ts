import type { Hex } from '../codec/bytes.ts'
import { decodeTipsetKey, hashToCid, type TipsetKey } from '../codec/cid.ts'
import { type Dialect, nullRoundHeight } from '../codec/dialect.ts'
import { isNullRound, project, type Round, roundOf } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import type { ChainContext } from './context.ts'
import type { Head } from './head.ts'
import type { Translations } from './translations.ts'
import type { View } from './view.ts'

export const TAGS = ['latest', 'pending', 'safe', 'finalized', 'earliest'] as const
export type BlockNumber = number | (typeof TAGS)[number]
export type BlockRef = BlockNumber | { hash: Hex; requireCanonical?: boolean }

/** Heights of one view, both included. */
export interface BlockRange {
  view: View
  from: number
  to: number
}

/** The chain does not have that block, though it may in a moment. */
export class NotYetError extends RpcError {
  override name = 'NotYetError'
}

/** A view that reaches the head, over any null rounds before it. */
export function withPending(view: View): View {
  const { head, latest } = view
  async function at(height: number): Promise<Round> {
    if (height <= latest.height) return view.at(height)
    return height === head.height ? project(latest) : { ...latest, height }
  }
  return { ...view, at }
}

/** Turns tags, numbers and hashes into rounds. `pending` is the head, as it will be once it is executed. */
export interface Rounds {
  /** Undefined for a block that does not exist, or not yet. */
  find(ref: BlockRef): Promise<Round | undefined>
  get(ref: BlockRef): Promise<Round>
  /** As `find`, for a request about the block itself, which at a null round only the ethereum dialect has. */
  findBlock(ref: BlockRef, dialect: Dialect): Promise<Round | undefined>
  atNumber(view: View, number: BlockNumber): Promise<Round | undefined>
  /** Refuses a range that is too wide, reversed, or not wholly executed: part of an answer would pass for all of it. */
  range(fromBlock: BlockNumber, toBlock: BlockNumber, maxWidth: number): Promise<BlockRange>
  /** An executed tipset on whichever branch it is, by its hash and the key of a child. */
  executed(hash: Hex, childKey: TipsetKey): Promise<Round>
  /** Another replica may have seen a newer head and given its number out, so a height beyond ours means asking again. */
  viewReaching(height: BlockNumber): Promise<View>
}

export function createRounds({ node, cache }: ChainContext, head: Head, translations: Translations): Rounds {
  const executedRounds = cache.namespace<Round>('recalled')

  async function viewReaching(height: BlockNumber): Promise<View> {
    if (typeof height !== 'number') return head.current()
    const view = head.peek()
    return view && height <= view.latest.height ? view : head.refresh()
  }

  async function atNumber(view: View, number: BlockNumber): Promise<Round | undefined> {
    if (typeof number === 'number') return number <= view.latest.height ? view.at(number) : undefined
    // Genesis is its own child, and has nothing to execute.
    if (number === 'pending') return view.head.height ? project(view.latest) : view.latest
    if (number === 'earliest') return view.at(0)
    return number === 'safe' || number === 'finalized' ? view[number]() : view.latest
  }

  async function readKey(hash: Hex) {
    const bytes = await node.call('ChainFindObj', hashToCid(hash)).catch(absentOn('missing'))
    return bytes && decodeTipsetKey(bytes)
  }

  async function heightOfHash(hash: Hex): Promise<number | undefined> {
    const key = translations.keyOf(hash) ?? (await readKey(hash))
    return key && (await node.call('ChainGetTipSet', key)).height
  }

  async function atHash(hash: Hex, requireCanonical = false): Promise<Round | undefined> {
    const known = nullRoundHeight(hash) === undefined ? await translations.findRound(hash) : undefined
    const height = nullRoundHeight(hash) ?? known?.height ?? (await heightOfHash(hash))
    if (height === undefined) return undefined
    const canonical =
      (await (await head.current()).canonical(height, hash)) ?? (await (await head.refresh()).canonical(height, hash))
    if (!canonical && requireCanonical) throw new RpcError(CODE.invalidInput, `hash ${hash} is not currently canonical`)
    // A dropped tipset can be served only where a child of it is known, since that names its receipts.
    return canonical ?? known
  }

  async function find(ref: BlockRef): Promise<Round | undefined> {
    return typeof ref === 'object' ? atHash(ref.hash, ref.requireCanonical) : atNumber(await viewReaching(ref), ref)
  }

  async function get(ref: BlockRef): Promise<Round> {
    const round = await find(ref)
    if (round) return round
    throw new NotYetError(CODE.invalidInput, typeof ref === 'object' ? 'header for hash not found' : 'header not found')
  }

  async function findBlock(ref: BlockRef, dialect: Dialect): Promise<Round | undefined> {
    const round = await find(ref)
    if (!round || dialect === 'ethereum' || !isNullRound(round)) return round
    if (typeof ref === 'object') return undefined
    throw new RpcError(CODE.nullRound, 'requested epoch was a null round', { data: round.height })
  }

  async function range(fromBlock: BlockNumber, toBlock: BlockNumber, maxWidth: number): Promise<BlockRange> {
    const view = await viewReaching(typeof toBlock === 'number' ? toBlock : fromBlock)
    const heightOf = async (number: BlockNumber) =>
      typeof number === 'number' ? number : ((await atNumber(view, number)) as Round).height
    const [from, to] = [await heightOf(fromBlock), await heightOf(toBlock)]
    if (to - from > maxWidth)
      throw new RpcError(CODE.limitExceeded, `block range too large: maximum block range: ${maxWidth}`)
    const last = fromBlock === 'pending' || toBlock === 'pending' ? view.head.height : view.latest.height
    if (Math.max(from, to) > last) {
      throw new NotYetError(CODE.invalidParams, `block range extends beyond current head block ${view.latest.height}`)
    }
    if (from > to) throw new RpcError(CODE.invalidParams, 'invalid block range params: fromBlock is after toBlock')
    return { view: to > view.latest.height ? withPending(view) : view, from, to }
  }

  const executed = (hash: Hex, childKey: TipsetKey): Promise<Round> =>
    executedRounds.get(hash, async () => {
      const translated = await translations.find(hash)
      if (translated) return translated.round
      const child = await node.call('ChainGetTipSet', childKey)
      return roundOf(await node.call('ChainGetTipSet', child.parentKey), child)
    })

  return { executed, find, get, findBlock, range, viewReaching, atNumber }
}
