import type { Hex } from '../codec/bytes.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/errors.ts'
import { CODE, RpcError } from '../support/errors.ts'
import type { Base } from './base.ts'
import type { HashIndex } from './hash-index/index.ts'
import type { Head } from './head.ts'
import { type JustSent, slotOf } from './just-sent.ts'
import type { Pending, PendingMessage } from './pending.ts'
import type { Translation, Translations } from './translations.ts'
import type { View } from './view.ts'

export interface Mined {
  round: Round
  execution: Execution
}

interface Parts {
  head: Head
  index: HashIndex
  translations: Translations
  pending: Pending
  justSent: JustSent
}

const IN_PROGRESS = 'transaction indexing is in progress'
const NO_LIMIT = -1

export type Transactions = ReturnType<typeof createTransactions>

/** Finds transactions by hash. Whatever an index says is checked against the canonical chain. */
export function createTransactions(
  { node, cache, storage }: Base,
  { head, index, translations, pending, justSent }: Parts,
) {
  const nodeHints = cache.shelf<number[]>('node-hint')
  const positions = new WeakMap<Translation, Map<Hex, Execution>>()

  function executionIn(translation: Translation, hash: Hex) {
    let byHash = positions.get(translation)
    if (!byHash) {
      byHash = new Map(translation.executions.map((execution) => [execution.transaction.hash, execution]))
      positions.set(translation, byHash)
    }
    return byHash.get(hash)
  }

  /** Newest first, since a message that failed without using its nonce can be included again. */
  async function confirm(hash: Hex, heights: number[]): Promise<Mined | undefined> {
    if (!heights.length) return undefined
    const view = await head.current()
    for (const height of heights.sort((a, b) => b - a)) {
      if (height > view.latest.height) continue
      const round = await view.at(height)
      const execution = executionIn(await translations.of(round), hash)
      if (execution) return { round, execution }
    }
    return undefined
  }

  const inIndex = async (hash: Hex) => confirm(hash, await index.heightsOf(hash))

  /** Only a node with its Ethereum API on has such an index. */
  async function askNodeIndex(hash: Hex, view: View): Promise<number[]> {
    const cid = await node.call('EthGetMessageCidByTransactionHash', hash).catch(absentOn('unsupported', 'forbidden'))
    const found = cid && (await node.call('StateSearchMsg', view.head.key, cid, NO_LIMIT).catch(absentOn('missing')))
    // The search names the child, which holds the receipt.
    return found && found.Height <= view.head.height ? [(await view.at(found.Height - 1)).tipset.height] : []
  }

  async function beyondWindow(hash: Hex): Promise<Mined | undefined> {
    const view = await head.current()
    const sources = [
      storage.archive?.find(hash),
      nodeHints.get(`${view.head.hash}:${hash}`, () => askNodeIndex(hash, view)),
    ]
    const answers = await Promise.allSettled(sources)
    const mined = await confirm(
      hash,
      answers.flatMap((answer) => (answer.status === 'fulfilled' && answer.value) || []),
    )
    const failure = answers.find((answer) => answer.status === 'rejected')
    if (!mined && failure) throw failure.reason
    return mined
  }

  async function inHead(hash: Hex) {
    return (await pending.inTipset((await head.current()).head)).find((message) => message.hash === hash)
  }

  /** A message leaves the pool after it enters the head, so looking in that order cannot miss one on its way. */
  async function awaitingExecution(hash: Hex): Promise<PendingMessage | undefined> {
    const pool = await pending.pool()
    const view = await head.refresh()
    const included = await pending.inTipset(view.head)
    const listed = included.find((message) => message.hash === hash) ?? pool.get(hash)
    if (listed) return listed
    const sent = await justSent.find(hash)
    const isReplaced =
      sent && [...included, ...pool.values()].some(({ message }) => slotOf(message) === slotOf(sent.message))
    return isReplaced ? undefined : sent
  }

  /** `isPending` says whether the hash is known to be waiting, in which case history need not be complete. */
  async function searchHistory(hash: Hex, isPending: () => Promise<unknown>): Promise<Mined | undefined> {
    const isWhole = await index.fillFor(hash)
    try {
      const mined = (await inIndex(hash)) ?? (await beyondWindow(hash))
      if (!mined && !isWhole) throw new RpcError(CODE.invalidInput, IN_PROGRESS, { data: IN_PROGRESS })
      return mined
    } catch (error) {
      if (await isPending()) return undefined
      throw error
    }
  }

  /** The executed transaction. Undefined means that it is pending or unknown, never that it could not be looked for. */
  async function findMined(hash: Hex): Promise<Mined | undefined> {
    const mined = await inIndex(hash)
    if (mined || (await inHead(hash))) return mined
    return searchHistory(hash, () => awaitingExecution(hash))
  }

  async function find(hash: Hex): Promise<Mined | { waiting: PendingMessage } | undefined> {
    const mined = await inIndex(hash)
    if (mined) return mined
    const waiting = (await inHead(hash)) ?? (await awaitingExecution(hash))
    if (!waiting) return searchHistory(hash, async () => false)
    // What was just sent may be in the newest tipset by now.
    await translations.of((await head.current()).latest)
    return (await inIndex(hash)) ?? { waiting }
  }

  return { findMined, find }
}
