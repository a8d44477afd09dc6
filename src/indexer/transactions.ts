import type { IndexChain } from '../chain/index.ts'
import type { PendingMessage } from '../chain/mempool.ts'
import type { Translation } from '../chain/translations.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import { type Cid, hashToCid } from '../codec/cid.ts'
import { messageHash } from '../codec/delegated.ts'
import { decodeMessage } from '../codec/message.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import { HASH_KINDS } from './kinds.ts'
import { describeRanges, type HeightRange, without } from './ranges.ts'
import { dueHeight, type History, MIN_WINDOW } from './redis/index.ts'
import type { IndexWindow, WindowSearch } from './window.ts'

export interface Mined {
  round: Round
  execution: Execution
}

export type Located = Mined | { waiting: PendingMessage }

/**
 * Finds transactions by hash, or by the digest of their message's CID. Undefined never means that one could not be
 * looked for.
 */
export interface TransactionLookup {
  /** Undefined for a transaction that is pending or unknown. */
  findMined(hash: Hex): Promise<Mined | undefined>
  findTransaction(hash: Hex): Promise<Located | undefined>
}

/** What one search for a hash has learnt at one head. */
interface Inquiry {
  hash: Hex
  view: View
  tried: number[]
  covered: HeightRange[]
  /** What the window has yet to read. */
  lacking: HeightRange[]
  /** They count only if no other source has the transaction. */
  failures: Partial<Record<'window' | 'history' | 'node', unknown>>
}

/** A message that the node holds, and the hash that Ethereum knows it by. */
interface Identity {
  cid: Cid
  hash: Hex
}

const IN_PROGRESS = 'transaction indexing is in progress'
const NO_LIMIT = -1

export function createTransactionLookup(
  { node, cache, head, network, translations, mempool }: IndexChain,
  window: IndexWindow,
  history: History | undefined,
): TransactionLookup {
  const nodeHeights = cache.namespace<number[]>('node-hint')
  const identities = cache.namespace<Identity | null>('identity')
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
  async function confirm({ hash, view, tried }: Inquiry, heights: number[]): Promise<Mined | undefined> {
    for (const height of heights.toSorted((a, b) => b - a)) {
      if (tried.includes(height)) continue
      tried.push(height)
      if (height > view.latest.height) continue
      const round = await view.at(height)
      const execution = executionIn(await translations.of(round), hash)
      if (execution) return { round, execution }
    }
    return undefined
  }

  const failed = (inquiry: Inquiry, source: keyof Inquiry['failures']) => (error: unknown) => {
    inquiry.failures[source] = error
    return undefined
  }

  async function inWindow(inquiry: Inquiry, fill: WindowSearch['fill']): Promise<Mined | undefined> {
    const { hash, view, tried } = inquiry
    const query = { kind: 'hashes' as const, conditions: [[hash]] }
    for (;;) {
      const searching = window.search({ query, range: [0, view.latest.height], fill, tried }, view)
      const answer = await searching.catch(failed(inquiry, 'window'))
      if (!answer) return undefined
      inquiry.covered.push(...answer.covered)
      inquiry.lacking = answer.lacking
      delete inquiry.failures.window
      if (answer.heights.every((height) => tried.includes(height))) return undefined
      const mined = await confirm(inquiry, answer.heights)
      if (mined) return mined
    }
  }

  const gapsFrom = (from: number, { view, covered }: Inquiry) => without([[from, view.latest.height]], covered)

  async function inHistory(inquiry: Inquiry): Promise<Mined | undefined> {
    const { hash, view } = inquiry
    if (!history) return undefined
    const searches = HASH_KINDS.map((kind) =>
      history.search({ kind, conditions: [[hash]] }, [0, view.latest.height], view, history.filled(kind).length > 0),
    )
    const answers = (await Promise.all(searches).catch(failed(inquiry, 'history'))) ?? []
    inquiry.covered.push(...answers.flatMap(({ covered }) => covered))
    return confirm(
      inquiry,
      answers.flatMap(({ heights }) => heights),
    )
  }

  /** Only a node with its Ethereum API on knows Ethereum's hashes, but every node finds a message by its CID. */
  async function identify(hash: Hex): Promise<Identity | null> {
    const [named, bytes, { chainId }] = await Promise.all([
      node.call('EthGetMessageCidByTransactionHash', hash).catch(absentOn('unsupported', 'forbidden')),
      node.call('ChainFindObj', hashToCid(hash)).catch(absentOn('missing', 'unsupported', 'forbidden')),
      network(),
    ])
    const signed = bytes && decodeMessage(bytes)
    if (signed) return { cid: hashToCid(hash), hash: messageHash(signed, chainId, hashToCid(hash)) }
    return named ? { cid: named, hash } : null
  }

  async function onNode(inquiry: Inquiry, cid: Cid): Promise<Mined | undefined> {
    const { view } = inquiry
    const searching = nodeHeights.get(`${view.head.hash}:${cid}`, async () => {
      const search = node.call('StateSearchMsg', view.head.key, cid, NO_LIMIT)
      const found = await search.catch(absentOn('missing', 'unsupported', 'forbidden'))
      // The search names the child, which holds the receipt.
      return found && found.Height <= view.head.height ? [(await view.at(found.Height - 1)).tipset.height] : []
    })
    return confirm(inquiry, (await searching.catch(failed(inquiry, 'node'))) ?? [])
  }

  /** Throws unless all is covered that should be: the window, and every epoch from the start of history. */
  async function proveAbsent(inquiry: Inquiry): Promise<undefined> {
    const { view, failures, lacking } = inquiry
    if (failures.window || failures.node) throw failures.window ?? failures.node
    if (without(lacking, inquiry.covered).length)
      throw new RpcError(CODE.invalidInput, IN_PROGRESS, { data: IN_PROGRESS })
    const promised = gapsFrom(0, inquiry).length ? await history?.promisedHashes() : undefined
    const gaps = promised ? gapsFrom(promised.from, inquiry) : []
    if (!promised || !gaps[0]) return undefined
    if (failures.history) throw failures.history
    const keys = promised.kind === 'hashes' ? '' : ` --keys ${promised.kind}`
    const isAboveHistory = gaps[0][0] > Math.max(promised.from, dueHeight(view, MIN_WINDOW))
    const remedy = isAboveHistory ? `--index-window ${MIN_WINDOW}` : `fevm-gateway index --from ${gaps[0][0]}${keys}`
    const message = `the transaction index lacks blocks ${describeRanges(gaps)}; the operator can add them with: ${remedy}`
    throw new RpcError(CODE.unavailable, message)
  }

  async function begin(hash: Hex): Promise<Inquiry> {
    return { hash, view: await head.current(), tried: [], covered: [], lacking: [], failures: {} }
  }

  /** A receipt is null whether or not the pool has the transaction, so the pool is read only to spare it an error. */
  async function locate(hash: Hex, needsPool: boolean): Promise<Located | undefined> {
    let inquiry = await begin(hash)
    const recent = await inWindow(inquiry, 'newest')
    if (recent) return recent

    const isIncomplete = inquiry.lacking.length > 0 || 'window' in inquiry.failures
    const waiting = await (needsPool || isIncomplete ? mempool.find(hash) : mempool.findInHead(hash))
    if (waiting) return { waiting }

    // It may have been executed while the pool was read.
    if (head.lastSeen() !== inquiry.view) inquiry = await begin(hash)
    const indexed = (!inquiry.covered.length && (await inWindow(inquiry, 'newest'))) || (await inHistory(inquiry))
    if (indexed) return indexed

    const identifying = identities.get(`${inquiry.view.head.hash}:${hash}`, () => identify(hash))
    const known = await identifying.catch(failed(inquiry, 'node'))
    if (known && known.hash !== hash) return locate(known.hash, needsPool)
    if (known && needsPool && mempool.expect(hash)) return locate(hash, needsPool)
    const old = known && gapsFrom(0, inquiry).length > 0 && (await onNode(inquiry, known.cid))
    const mined = old || (inquiry.lacking.length > 0 && (await inWindow(inquiry, 'all')))
    if (mined) return mined

    return proveAbsent(inquiry).catch(async (error) => {
      const pooled = await mempool.find(hash)
      if (!pooled) throw error
      return { waiting: pooled }
    })
  }

  return {
    async findMined(hash) {
      const found = await locate(hash, false)
      return found && 'round' in found ? found : undefined
    },
    findTransaction: (hash) => locate(hash, true),
  }
}
