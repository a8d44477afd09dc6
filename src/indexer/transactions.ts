import type { IndexChain } from '../chain/index.ts'
import type { PendingMessage } from '../chain/mempool.ts'
import type { Translation } from '../chain/translations.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import type { HashArchive } from '../store/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import type { HashIndex } from './hashes.ts'

export interface Mined {
  round: Round
  execution: Execution
}

const IN_PROGRESS = 'transaction indexing is in progress'
const NO_LIMIT = -1

/** Finds transactions by hash. Whatever an index says is checked against the canonical chain. */
export function createTransactionLookup(
  { node, cache, head, translations, mempool }: IndexChain,
  index: HashIndex,
  archive: HashArchive | undefined,
) {
  const nodeHints = cache.namespace<number[]>('node-hint')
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
    const sources = [archive?.find(hash), nodeHints.get(`${view.head.hash}:${hash}`, () => askNodeIndex(hash, view))]
    const answers = await Promise.allSettled(sources)
    const mined = await confirm(
      hash,
      answers.flatMap((answer) => (answer.status === 'fulfilled' && answer.value) || []),
    )
    const failure = answers.find((answer) => answer.status === 'rejected')
    if (!mined && failure) throw failure.reason
    return mined
  }

  /** `isPending` says whether the hash is known to be waiting, in which case history need not be complete. */
  async function searchHistory(hash: Hex, isPending: () => Promise<unknown>): Promise<Mined | undefined> {
    try {
      const isWhole = await index.fillFor(hash)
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
    if (mined || (await mempool.findInHead(hash))) return mined
    // While much of the window is missing, the pool is the quicker place to look.
    const { indexed = 0, wanted = 0 } = index.coverage() ?? {}
    if (indexed < wanted / 2 && (await mempool.find(hash))) return undefined
    return searchHistory(hash, () => mempool.find(hash))
  }

  async function findTransaction(hash: Hex): Promise<Mined | { waiting: PendingMessage } | undefined> {
    const mined = await inIndex(hash)
    if (mined) return mined
    const message = await mempool.find(hash)
    return message ? { waiting: message } : searchHistory(hash, async () => false)
  }

  return { findMined, findTransaction }
}
