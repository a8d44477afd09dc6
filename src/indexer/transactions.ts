import type { IndexChain } from '../chain/index.ts'
import type { PendingMessage } from '../chain/mempool.ts'
import { withDigest } from '../chain/messages.ts'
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

/** Finds transactions by hash, or by their CID's digest. Undefined never means that one could not be looked for. */
export interface TransactionLookup {
  /** Undefined for a transaction that is pending or unknown. */
  findMined(hash: Hex): Promise<Mined | undefined>
  findTransaction(hash: Hex): Promise<Located | undefined>
}

/** A message that the node holds, and the hash that Ethereum knows it by. */
type MessageIds = Pick<PendingMessage, 'cid' | 'hash'>

/** What one lookup has learnt at one head. */
interface Lookup {
  hash: Hex
  view: View
  tried: number[]
  covered: HeightRange[]
  /** What the window has yet to read. */
  lacking: HeightRange[]
  /** They count only if no other source has the transaction. */
  failures: Partial<Record<'window' | 'history' | 'node', unknown>>
}

const IN_PROGRESS = 'transaction indexing is in progress'
const NO_LIMIT = -1
const ifUnknown = absentOn('missing', 'unsupported', 'forbidden')

const begin = (hash: Hex, view: View): Lookup => ({ hash, view, tried: [], covered: [], lacking: [], failures: {} })
const gapsFrom = (from: number, { view, covered }: Lookup) => without([[from, view.latest.height]], covered)

const failed = (lookup: Lookup, source: keyof Lookup['failures']) => (error: unknown) => {
  lookup.failures[source] = error
  return undefined
}

export function createTransactionLookup(
  { node, cache, head, network, translations, mempool }: IndexChain,
  window: IndexWindow,
  history: History | undefined,
): TransactionLookup {
  const nodeHeights = cache.namespace<number[]>('node-hint')
  const identities = cache.namespace<MessageIds | null>('identity')

  /** Newest first, since a message that failed without using its nonce can be included again. */
  async function confirm({ hash, view, tried }: Lookup, heights: number[] = []): Promise<Mined | undefined> {
    for (const height of heights.toSorted((a, b) => b - a)) {
      if (tried.includes(height)) continue
      tried.push(height)
      if (height > view.latest.height) continue
      const round = await view.at(height)
      const { executions } = await translations.of(round)
      const execution = executions.find(({ transaction }) => transaction.hash === hash) ?? withDigest(executions, hash)
      if (execution) return { round, execution }
    }
    return undefined
  }

  async function inWindow(lookup: Lookup, fill: WindowSearch['fill']): Promise<Mined | undefined> {
    const { hash, view, tried } = lookup
    const query = { kind: 'hashes' as const, conditions: [[hash]] }
    const searching = window.search({ query, range: [0, view.latest.height], fill, tried }, view)
    const answer = await searching.catch(failed(lookup, 'window'))
    if (!answer) return undefined
    lookup.covered.push(...answer.covered)
    lookup.lacking = answer.lacking
    delete lookup.failures.window
    if (answer.heights.every((height) => tried.includes(height))) return undefined
    return (await confirm(lookup, answer.heights)) ?? inWindow(lookup, fill)
  }

  async function inHistory(lookup: Lookup): Promise<Mined | undefined> {
    const { hash, view } = lookup
    if (!history) return undefined
    const searches = HASH_KINDS.map((kind) =>
      history.search({ kind, conditions: [[hash]] }, [0, view.latest.height], view, history.filled(kind).length > 0),
    )
    const answers = (await Promise.all(searches).catch(failed(lookup, 'history'))) ?? []
    lookup.covered.push(...answers.flatMap(({ covered }) => covered))
    const heights = answers.flatMap((answer) => answer.heights)
    return confirm(lookup, heights)
  }

  /** Only a node with its Ethereum API on knows Ethereum's hashes, but every node finds a message by its CID. */
  async function identify(hash: Hex) {
    const cid = hashToCid(hash)
    const [named, bytes, { chainId }] = await Promise.all([
      node.call('EthGetMessageCidByTransactionHash', hash).catch(absentOn('unsupported', 'forbidden')),
      node.call('ChainFindObj', cid).catch(ifUnknown),
      network(),
    ])
    const signed = bytes && decodeMessage(bytes)
    if (signed) return { cid, hash: messageHash(signed, chainId, cid) }
    return named ? { cid: named, hash } : null
  }

  async function onNode(lookup: Lookup, cid: Cid): Promise<Mined | undefined> {
    const { view } = lookup
    const searching = nodeHeights.get(`${view.head.hash}:${cid}`, async () => {
      const found = await node.call('StateSearchMsg', view.head.key, cid, NO_LIMIT).catch(ifUnknown)
      // The search names the child, which holds the receipt.
      return found && found.Height <= view.head.height ? [(await view.at(found.Height - 1)).tipset.height] : []
    })
    return confirm(lookup, await searching.catch(failed(lookup, 'node')))
  }

  /** Throws unless all is covered that should be: the window, and every epoch from the start of history. */
  async function proveAbsent(lookup: Lookup): Promise<undefined> {
    const { view, failures, lacking, covered } = lookup
    if (failures.window || failures.node) throw failures.window ?? failures.node
    if (without(lacking, covered).length) throw new RpcError(CODE.invalidInput, IN_PROGRESS, { data: IN_PROGRESS })
    const promised = gapsFrom(0, lookup).length ? await history?.promisedHashes() : undefined
    const gaps = promised ? gapsFrom(promised.from, lookup) : []
    if (!promised || !gaps[0]) return undefined
    if (failures.history) throw failures.history
    const keys = promised.kind === 'hashes' ? '' : ` --keys ${promised.kind}`
    const isAboveHistory = gaps[0][0] > Math.max(promised.from, dueHeight(view, MIN_WINDOW))
    const remedy = isAboveHistory ? `--index-window ${MIN_WINDOW}` : `fevm-gateway index --from ${gaps[0][0]}${keys}`
    const message = `the transaction index lacks blocks ${describeRanges(gaps)}; the operator can add them with: ${remedy}`
    throw new RpcError(CODE.unavailable, message)
  }

  /** A receipt is null whether or not the pool has the transaction, so the pool is read only to spare it an error. */
  async function locate(hash: Hex, needsPool: boolean, identity?: MessageIds): Promise<Located | undefined> {
    let lookup = begin(hash, await head.current())
    const recent = await inWindow(lookup, 'newest')
    if (recent) return recent

    const isIncomplete = lookup.lacking.length > 0 || 'window' in lookup.failures
    const waiting = await (needsPool || isIncomplete ? mempool.find(hash) : mempool.findInHead(hash))
    if (waiting) return { waiting }

    // It may have been executed while the pool was read.
    if (head.lastSeen() !== lookup.view) lookup = begin(hash, await head.current())
    const indexed = (!lookup.covered.length && (await inWindow(lookup, 'newest'))) || (await inHistory(lookup))
    if (indexed) return indexed

    const identifying = identities.get(`${lookup.view.head.hash}:${hash}`, async () => identity ?? identify(hash))
    const known = await identifying.catch(failed(lookup, 'node'))
    // Notes, and what version 0.1 indexed, have an Ethereum transaction only under its own hash.
    if (known && known.hash !== hash) return locate(known.hash, needsPool, known)
    if (known && needsPool && (await mempool.readAgainFor(hash))) return locate(hash, needsPool, known)
    const old = known && gapsFrom(0, lookup).length > 0 && (await onNode(lookup, known.cid))
    const mined = old || (lookup.lacking.length > 0 && (await inWindow(lookup, 'all')))
    if (mined) return mined

    return proveAbsent(lookup).catch(async (error) => {
      const pooled = await mempool.find(hash)
      if (!pooled) throw error
      return { waiting: pooled }
    })
  }

  async function findMined(hash: Hex) {
    const found = await locate(hash, false)
    return found && 'round' in found ? found : undefined
  }

  return { findMined, findTransaction: (hash) => locate(hash, true) }
}
