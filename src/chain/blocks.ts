import { type Block, type Header, toHeader, toNullRoundHeader } from '../codec/block.ts'
import { EMPTY_BLOOM, FULL_BLOOM } from '../codec/bloom.ts'
import type { Hex } from '../codec/bytes.ts'
import { encodeTipsetKey } from '../codec/cid.ts'
import { type Dialect, nullRoundHash } from '../codec/dialect.ts'
import { storedSize } from '../codec/message.ts'
import { type Execution, NO_LOGS, type Receipt, toReceipt } from '../codec/receipt.ts'
import { isNullRound, project, type Round, type Tipset } from '../codec/tipset.ts'
import { orNextRoute } from '../filecoin/index.ts'
import type { Requester } from '../limits/index.ts'
import type { ChainContext } from './context.ts'
import type { Logs } from './logs.ts'
import type { Mempool } from './mempool.ts'
import { EventsNotStoredError, gasUsedIn, type Receipts } from './receipts.ts'
import type { Describe, Translations } from './translations.ts'
import type { View } from './view.ts'

interface BlockSources {
  translations: Translations
  receipts: Receipts
  logs: Logs
  mempool: Mempool
  describe: Describe
}

/** Blocks and receipts in either dialect, as views of the one translation. */
export interface Blocks {
  header(round: Round, dialect: Dialect, requester?: Requester): Promise<Header>
  block(round: Round, dialect: Dialect, full: boolean, requester?: Requester): Promise<Block>
  /** The head. Its transactions are pending, and as in Lotus its bloom rules nothing out. */
  pendingBlock(view: View, dialect: Dialect, full: boolean): Promise<Block>
  /** Events are read only for a transaction that has some, so the rest are served by a node that stores none. */
  receipt(round: Round, execution: Execution, dialect: Dialect, requester?: Requester): Promise<Receipt>
  receipts(round: Round, dialect: Dialect, requester?: Requester): Promise<Receipt[]>
}

export function createBlocks({ node, cache, network }: ChainContext, sources: BlockSources): Blocks {
  const { translations, logs, mempool, describe } = sources
  const pendingGas = cache.namespace<Hex>('pending-gas')
  const parentHeights = cache.namespace<number>('height')

  /** After a null round, the parent in the ethereum dialect is that round's empty block. */
  async function parentHashOf({ height, parentHash, parentKey }: Tipset, dialect: Dialect) {
    if (dialect === 'filecoin' || height === 0) return parentHash
    const read = async () =>
      ((await translations.find(parentHash))?.round ?? (await node.call('ChainGetTipSet', parentKey))).height
    return (await parentHeights.get(parentHash, read)) === height - 1
      ? parentHash
      : nullRoundHash(parentHash, height - 1)
  }

  const bloomOrFull = (round: Round, requester?: Requester) =>
    logs.bloomOf(round, requester).catch((error: unknown) => {
      if (error instanceof EventsNotStoredError) return FULL_BLOOM
      throw error
    })

  async function header(round: Round, dialect: Dialect, requester?: Requester): Promise<Header> {
    if (isNullRound(round)) return toNullRoundHeader(round, (await network()).blockDelay)
    const { tipset, child } = round
    const [summary, logsBloom, parentHash] = await Promise.all([
      translations.summaryOf(round, requester),
      bloomOrFull(round, requester),
      parentHashOf(tipset, dialect),
    ])
    const size = summary.size + encodeTipsetKey(tipset.key).length
    return { ...toHeader(tipset, child.projection ? undefined : child, { ...summary, logsBloom, size }), parentHash }
  }

  // Here and in `receipts` the translation comes first, since the summary can then be taken from it.
  async function block(round: Round, dialect: Dialect, full: boolean, requester?: Requester): Promise<Block> {
    const translation = full ? await translations.of(round, requester) : undefined
    const [own, { hashes }] = await Promise.all([
      header(round, dialect, requester),
      translations.summaryOf(round, requester),
    ])
    return { ...own, transactions: translation?.executions.map(({ transaction }) => transaction) ?? hashes, uncles: [] }
  }

  /** The node's Ethereum API tells it without sending the head's whole trace. */
  async function gasUsedBy({ head, latest }: View): Promise<Hex> {
    const executed = await node.call('EthGetBlockByHash', head.hash).catch(orNextRoute)
    return executed?.gasUsed ?? gasUsedIn(await sources.receipts.of(project(latest)))
  }

  async function pendingBlock(view: View, dialect: Dialect, full: boolean): Promise<Block> {
    const { head, latest } = view
    const [included, parentHash] = await Promise.all([mempool.inTipset(head), parentHashOf(head, dialect)])
    const hashes = included.map(({ hash }) => hash)
    const size = storedSize(included) + encodeTipsetKey(head.key).length
    const gasUsed = included.length ? await pendingGas.get(head.hash, () => gasUsedBy(view)) : '0x0'
    const own = toHeader(head, undefined, {
      hashes,
      gasUsed,
      logsBloom: included.length ? FULL_BLOOM : EMPTY_BLOOM,
      size,
    })
    return { ...own, parentHash, transactions: full ? await describe(included, latest) : hashes, uncles: [] }
  }

  async function receipt(round: Round, execution: Execution, dialect: Dialect, requester?: Requester) {
    if (!execution.eventsRoot) return toReceipt(execution, NO_LOGS)
    const { byTransaction } = await logs.of(round, dialect, requester)
    return toReceipt(execution, byTransaction[Number(execution.transaction.transactionIndex)] ?? NO_LOGS)
  }

  async function receipts(round: Round, dialect: Dialect, requester?: Requester): Promise<Receipt[]> {
    const { executions } = await translations.of(round, requester)
    const { byTransaction } = await logs.of(round, dialect, requester)
    return executions.map((execution, index) => toReceipt(execution, byTransaction[index] ?? NO_LOGS))
  }

  return { header, block, pendingBlock, receipt, receipts }
}
