import { z } from 'zod'
import type * as resolver from '../chain/resolver.ts'
import type { View } from '../chain/view.ts'
import { firstRoundWhere } from '../chain/view.ts'
import { type Hex, quantity } from '../codec/bytes.ts'
import { type Execution, feesPaid, NO_LOGS, toReceipt } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { isFault } from '../filecoin/index.ts'
import { CODE, RpcError } from '../support/index.ts'
import { FRAME_TYPES, hasReverted, isCreate, keptFrames, SELECTOR_LENGTH, withReceipt } from '../traces/call-frame.ts'
import { internalOperations, traceEntries } from '../traces/otterscan.ts'
import { getHeaderByNumber } from './blocks.ts'
import { type Context, method } from './method.ts'
import { Address, BlockHash, BlockNumber, BlockRef, Count, Hash, Uint64 } from './params.ts'
import { Data, Data20, Data32, EmptyList, Header, Quantity, Receipt, Transaction } from './results.ts'

const PageSize = Count.refine((size) => size >= 1 && size <= 255, 'expected a page size from 1 to 255')

const BlockSummary = Header.extend({ logsBloom: z.null(), uncles: EmptyList, transactionCount: z.int() })

const BlockDetails = z
  .object({
    block: BlockSummary,
    issuance: z.object({ blockReward: Quantity, uncleReward: Quantity, issuance: Quantity }),
    totalFees: Quantity,
  })
  .meta({ id: 'BlockDetails' })

const AccountPage = z
  .object({
    txs: z.array(Transaction),
    receipts: z.array(Receipt.extend({ timestamp: z.int() })),
    firstPage: z.boolean(),
    lastPage: z.boolean(),
    warning: z.string().optional(),
  })
  .meta({ id: 'AccountPage' })

const selectorOf = (input: Hex) => input.slice(0, SELECTOR_LENGTH) as Hex

async function topFrameOf(hash: Hex, { index, traces }: Context) {
  const mined = await index.findMined(hash)
  if (!mined) throw new RpcError(CODE.invalidInput, `transaction ${hash} not found`)
  return withReceipt((await traces.ofTransaction(mined.round, mined.execution)).frame, mined.execution)
}

async function summarize(block: resolver.BlockRef, { chain, dialect, task }: Context) {
  const round = await chain.rounds.findBlock(block, dialect)
  if (!round) return undefined
  const { executions } = await chain.translations.of(round, task)
  const header = await chain.blocks.header(round, dialect, task)
  return { round, executions, summary: { ...header, logsBloom: null, uncles: [], transactionCount: executions.length } }
}

async function getBlockDetails({ block }: { block: resolver.BlockRef }, context: Context) {
  const found = await summarize(block, context)
  if (!found) return null
  let [minted, totalFees] = [0n, 0n]
  for (const { value } of await context.traces.rewards(found.round)) minted += BigInt(value)
  for (const execution of found.executions) {
    const { total, tip } = feesPaid(execution, BigInt(found.summary.baseFeePerGas))
    totalFees += total
    minted -= tip
  }
  const issuance = { blockReward: quantity(minted), uncleReward: quantity(0), issuance: quantity(minted) }
  return { block: found.summary, issuance, totalFees: quantity(totalFees) }
}

/** Otterscan shows `gasPrice` times `gasUsed` as the fee, which a legacy transaction's signed price does not give. */
const withReceiptPrice = ({ transaction, effectiveGasPrice }: Execution) => ({
  ...transaction,
  gasPrice: effectiveGasPrice,
})

/** Where a contract's present code was deployed. For one that has destroyed itself, where it was first created. */
async function roundOfCreation(address: Hex, view: View, { chain }: Context): Promise<Round | undefined> {
  const contractAt = async (round: Round) => (await chain.stateOf(round).account(address))?.contract
  const present = await contractAt(view.latest)
  if (!present) return undefined
  return firstRoundWhere(view, async (round) => {
    const contract = await contractAt(round)
    if (!contract) return false
    return present.destroyed || (!contract.destroyed && contract.codeHash === present.codeHash)
  })
}

async function creationIn(round: Round, address: Hex, { chain, traces, task }: Context) {
  const own = await chain.actors.ethereumAddress(address, round)
  const { executions } = await chain.translations.of(round)
  const deployment = executions.find(({ contractAddress }) => contractAddress === own)
  if (deployment) return { execution: deployment, creator: deployment.transaction.from }
  for (const { execution, frame } of (await traces.ofBlock(round, { detail: 'calls', requester: task })).toReversed()) {
    const creation = keptFrames(withReceipt(frame, execution)).find((call) => isCreate(call) && call.to === own)
    if (creation) return { execution, creator: creation.from }
  }
  throw new RpcError(CODE.unavailable, `block ${round.height} made that contract, but its traces do not show how`)
}

const CREATION_UNKNOWN = "the node lacks the state from before this contract's creation, which may be missing"

function ifPruned(error: unknown): 'pruned' {
  if (!isFault(error, 'missing')) throw error
  return 'pruned'
}

const searchTransactions =
  (isBackwards: boolean) =>
  async ({ address, block, pageSize }: { address: Hex; block: number; pageSize: number }, context: Context) => {
    const { chain, index, dialect, task } = context
    const isFromEnd = block === 0
    const view = await chain.rounds.viewReaching(isBackwards ? block - 1 : block)
    const before = isFromEnd ? view.latest.height : block - 1
    const from = isBackwards ? before : block + 1
    const born = await roundOfCreation(address, view, context).catch(ifPruned)
    const creation =
      born && born !== 'pruned'
        ? { height: born.height, find: async () => (await creationIn(born, address, context)).execution }
        : undefined
    const walk = { view, from, isBackwards, limit: pageSize, creation, task }
    const { transactions, isLast, ...page } = await index.findAccountPage(address, walk)
    const isOldest = isBackwards ? isLast : isFromEnd
    const mayLackCreation = born === 'pruned' && !transactions.some(({ execution }) => execution.contractAddress)
    const warning = page.warning ?? (mayLackCreation && isOldest ? CREATION_UNKNOWN : undefined)
    if (!isBackwards) transactions.reverse()
    const receipts = transactions.map(async ({ round, execution }) => ({
      ...(await chain.blocks.receipt(round, execution, dialect, task)),
      timestamp: round.tipset.timestamp,
    }))
    return {
      txs: transactions.map(({ execution }) => withReceiptPrice(execution)),
      receipts: await Promise.all(receipts),
      firstPage: isBackwards ? isFromEnd : isLast,
      lastPage: isOldest,
      ...(warning && { warning }),
    }
  }

export const otsGetApiLevel = method({
  name: 'ots_getApiLevel',
  summary: "The version of Otterscan's API that is served.",
  params: {},
  result: z.int(),
  cost: 1,
  handle: () => 8,
})

export const erigonGetHeaderByNumber = method({
  ...getHeaderByNumber,
  name: 'erigon_getHeaderByNumber',
  summary: 'As eth_getHeaderByNumber.',
})

export const otsHasCode = method({
  name: 'ots_hasCode',
  summary: 'Whether an address holds a contract.',
  params: { address: Address, block: BlockRef.default('latest') },
  result: z.boolean(),
  cost: 1,
  cachePerHead: true,
  handle: async ({ address, block }, { chain }) => (await (await chain.stateAt(block)).code(address)).length > 0,
})

export const otsGetInternalOperations = method({
  name: 'ots_getInternalOperations',
  summary: 'The transfers, creations and self-destructs within a transaction that took effect.',
  params: { hash: Hash },
  result: z.array(z.object({ type: z.int(), from: Data20, to: Data20, value: Quantity })),
  cost: 20,
  cachePerHead: true,
  handle: async ({ hash }, context) => internalOperations(await topFrameOf(hash, context)),
})

export const otsGetTransactionError = method({
  name: 'ots_getTransactionError',
  summary: "A transaction's revert data, or 0x.",
  params: { hash: Hash },
  result: Data,
  cost: 20,
  cachePerHead: true,
  async handle({ hash }, context) {
    const frame = await topFrameOf(hash, context)
    return hasReverted(frame) ? frame.output : '0x'
  },
})

export const otsTraceTransaction = method({
  name: 'ots_traceTransaction',
  summary: 'Every call of a transaction, with its depth.',
  params: { hash: Hash },
  result: z.array(
    z.object({
      type: z.enum(FRAME_TYPES),
      depth: z.int(),
      from: Data20,
      to: Data20,
      value: Quantity.nullable(),
      input: Data,
      output: Data,
    }),
  ),
  cost: 20,
  cachePerHead: true,
  handle: async ({ hash }, context) => traceEntries(await topFrameOf(hash, context)),
})

export const otsGetBlockDetails = method({
  name: 'ots_getBlockDetails',
  summary: 'A header, with what its miners were minted and what its senders paid.',
  params: { block: BlockNumber },
  result: BlockDetails.nullable(),
  cost: 30,
  cachePerHead: true,
  handle: getBlockDetails,
})

export const otsGetBlockDetailsByHash = method({
  name: 'ots_getBlockDetailsByHash',
  summary: 'A header, with what its miners were minted and what its senders paid.',
  params: { block: BlockHash },
  result: BlockDetails.nullable(),
  cost: 30,
  cachePerHead: true,
  handle: getBlockDetails,
})

export const otsGetBlockTransactions = method({
  name: 'ots_getBlockTransactions',
  summary: "A page of a block's transactions and receipts. Page 0 has the last ones.",
  params: { block: BlockNumber, page: Count, pageSize: PageSize },
  result: z
    .object({
      fullblock: BlockSummary.extend({ transactions: z.array(Transaction) }),
      receipts: z.array(Receipt.extend({ logs: z.null(), logsBloom: z.null() })),
    })
    .nullable(),
  cost: 5,
  cachePerHead: true,
  async handle({ block, page, pageSize }, context) {
    const found = await summarize(block, context)
    if (!found) return null
    const end = Math.max(0, found.executions.length - page * pageSize)
    const executions = found.executions.slice(Math.max(0, end - pageSize), end)
    const transactions = executions.map(withReceiptPrice).map((one) => ({ ...one, input: selectorOf(one.input) }))
    return {
      fullblock: { ...found.summary, transactions },
      receipts: executions.map((execution) => ({ ...toReceipt(execution, NO_LOGS), logs: null, logsBloom: null })),
    }
  },
})

export const otsSearchTransactionsBefore = method({
  name: 'ots_searchTransactionsBefore',
  summary: "A page of an address's transactions before a block, or its newest for block 0.",
  params: { address: Address, block: Count, pageSize: PageSize },
  result: AccountPage,
  cost: 30,
  handle: searchTransactions(true),
})

export const otsSearchTransactionsAfter = method({
  name: 'ots_searchTransactionsAfter',
  summary: "A page of an address's transactions after a block, or its oldest for block 0.",
  params: { address: Address, block: Count, pageSize: PageSize },
  result: AccountPage,
  cost: 30,
  handle: searchTransactions(false),
})

export const otsGetTransactionBySenderAndNonce = method({
  name: 'ots_getTransactionBySenderAndNonce',
  summary: "The hash of the transaction that used a sender's nonce.",
  params: { sender: Address, nonce: Uint64 },
  result: Data32.nullable(),
  cost: 30,
  cachePerHead: true,
  async handle({ sender, nonce }, { chain }) {
    const view = await chain.head.current()
    const round = await firstRoundWhere(view, async (at) => ((await chain.actors.get(sender, at))?.nonce ?? 0n) > nonce)
    if (!round) return null
    const from = await chain.actors.ethereumAddress(sender, round)
    const { executions } = await chain.translations.of(round)
    const used = executions.findLast(
      ({ transaction }) => transaction.from === from && BigInt(transaction.nonce) === nonce,
    )
    if (!used) throw new RpcError(CODE.unavailable, `block ${round.height} used that nonce, but shows no transaction`)
    return used.transaction.hash
  },
})

export const otsGetContractCreator = method({
  name: 'ots_getContractCreator',
  summary: "The transaction that deployed an address's present code, and the account or contract that did it.",
  params: { address: Address },
  result: z.object({ hash: Data32, creator: Data20 }).nullable(),
  cost: 40,
  cachePerHead: true,
  async handle({ address }, context) {
    const view = await context.chain.head.current()
    // As in Erigon, an address without code has no creator.
    const code = await context.chain.stateOf(view.latest).code(address)
    const round = code.length > 0 && (await roundOfCreation(address, view, context))
    if (!round) return null
    const { execution, creator } = await creationIn(round, address, context)
    return { hash: execution.transaction.hash, creator }
  },
})
