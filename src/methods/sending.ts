import { getAddress } from 'viem/utils'
import { z } from 'zod'
import { toCallError } from '../calls/errors.ts'
import type { Chain } from '../chain/index.ts'
import type { PendingMessage } from '../chain/mempool.ts'
import { quantity } from '../codec/bytes.ts'
import { EXIT } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import type { Transaction as Described } from '../codec/transaction.ts'
import { readAccountQueues } from '../sending/txpool.ts'
import { BlockOverrides, CallRequest, checkChainId, StateOverrides } from './call-params.ts'
import { listOf } from './collections.ts'
import { method } from './method.ts'
import { Address, BlockNumber, BlockRef, Bytes, Count } from './params.ts'
import { Data, Data32, EmptyList, Quantity, Receipt, Transaction } from './results.ts'

const block = BlockRef.default('latest')

export const estimateGas = method({
  name: 'eth_estimateGas',
  aliases: ['Filecoin.EthEstimateGas'],
  summary: 'A gas limit, in Filecoin gas and with a margin, at which a transaction succeeds.',
  params: {
    transaction: CallRequest,
    block,
    stateOverrides: StateOverrides.optional(),
    blockOverrides: BlockOverrides.optional(),
  },
  result: Quantity,
  cost: 30,
  async handle({ transaction, block, stateOverrides, blockOverrides }, { chain, sending, task }) {
    checkChainId(transaction, await chain.network())
    return quantity(await sending.estimate(transaction, block, { state: stateOverrides, block: blockOverrides }, task))
  },
})

export const createAccessList = method({
  name: 'eth_createAccessList',
  summary: 'An empty access list, since Filecoin takes no other, and the gas estimate or why the call fails.',
  params: { transaction: CallRequest, block, stateOverrides: StateOverrides.optional() },
  result: z.object({ accessList: EmptyList, gasUsed: Quantity, error: z.string().optional() }),
  cost: 30,
  async handle({ transaction, block, stateOverrides }, { chain, calls, task }) {
    checkChainId(transaction, await chain.network())
    const measured = await calls.measure(transaction, block, { state: stateOverrides }, task)
    if (measured.kind === 'limit') return { accessList: [], gasUsed: quantity(measured.gas) }
    const { outcome } = measured
    // As in Geth, only a transaction that could not start is an error.
    if (outcome.exitCode === EXIT.insufficientFunds) throw toCallError(outcome)
    return {
      accessList: [],
      gasUsed: quantity(outcome.gasUsed ?? BLOCK_GAS_LIMIT),
      error: toCallError(outcome).message,
    }
  },
})

export const fillTransaction = method({
  name: 'eth_fillTransaction',
  summary: 'A transaction with its missing nonce, gas, fees and chain id filled in, ready to be signed.',
  params: { transaction: CallRequest },
  result: z.object({ raw: Data, tx: Transaction.partial({ gasPrice: true }) }),
  cost: 30,
  async handle({ transaction }, { chain, sending, task }) {
    checkChainId(transaction, await chain.network())
    return sending.fill(transaction, task)
  },
})

export const gasPrice = method({
  name: 'eth_gasPrice',
  aliases: ['Filecoin.EthGasPrice'],
  summary: "A price for a legacy transaction: the next block's base fee and the suggested tip.",
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  handle: async (_, { sending }) => quantity(await sending.fees.gasPrice()),
})

export const maxPriorityFeePerGas = method({
  name: 'eth_maxPriorityFeePerGas',
  aliases: ['Filecoin.EthMaxPriorityFeePerGas'],
  summary: 'The tip that the node suggests for prompt inclusion.',
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  handle: async (_, { sending }) => quantity(await sending.fees.tip()),
})

export const baseFee = method({
  name: 'eth_baseFee',
  aliases: ['Filecoin.EthBaseFee'],
  summary: 'The base fee of the block after the latest.',
  params: {},
  result: Quantity,
  cost: 1,
  cachePerHead: true,
  handle: async (_, { sending }) => quantity(await sending.fees.baseFee()),
})

const PERCENTILE = 'invalid reward percentile: expected a number from 0 to 100'

const Percentiles = listOf(
  z.number(PERCENTILE).min(0, PERCENTILE).max(100, PERCENTILE),
  'expected a list of percentiles',
  z.maxLength(100, 'expected at most 100 percentiles'),
).refine(
  (percentiles) => percentiles.every((percentile, at) => percentile >= (percentiles[at - 1] ?? 0)),
  'invalid reward percentile: expected them in ascending order',
)

export const feeHistory = method({
  name: 'eth_feeHistory',
  aliases: ['Filecoin.EthFeeHistory'],
  summary: 'Base fees, fullness and tips of up to 1,024 blocks. A null round counts as an empty block.',
  params: { blockCount: Count, newestBlock: BlockNumber.default('latest'), rewardPercentiles: Percentiles.optional() },
  result: z.object({
    oldestBlock: Quantity,
    baseFeePerGas: z.array(Quantity),
    gasUsedRatio: z.array(z.number()),
    reward: z.array(z.array(Quantity)).optional(),
  }),
  cost: 10,
  cachePerHead: true,
  handle: ({ blockCount, newestBlock, rewardPercentiles }, { sending, task }) =>
    sending.feeHistory(blockCount, newestBlock, rewardPercentiles, task),
})

/** Recovering the sender takes about 2 ms. */
const SIGNATURE_WORK = 25_000

export const sendRawTransaction = method({
  name: 'eth_sendRawTransaction',
  aliases: ['Filecoin.EthSendRawTransaction', 'Filecoin.EthSendRawTransactionUntrusted'],
  summary: "Checks a signed transaction of type 2 or a legacy one, and hands it to the node's pool.",
  params: { transaction: Bytes },
  result: Data32,
  cost: 10,
  work: SIGNATURE_WORK,
  hasSideEffects: true,
  handle: ({ transaction }, { sending }) => sending.send(transaction),
})

export const sendRawTransactionSync = method({
  name: 'eth_sendRawTransactionSync',
  summary: 'Sends a signed transaction and waits for its receipt: 3 minutes, or up to 10 if `timeout` asks in ms.',
  params: { transaction: Bytes, timeout: Count.optional() },
  result: Receipt,
  cost: 20,
  work: SIGNATURE_WORK,
  hasSideEffects: true,
  waits: true,
  async handle({ transaction, timeout }, { chain, sending, dialect, task }) {
    const { round, execution } = await sending.sendAndWait(transaction, { timeoutMs: timeout, signal: task.signal })
    return chain.blocks.receipt(round, execution, dialect)
  },
})

type PoolSection = 'pending' | 'queued'

const ByNonce = z.record(z.string(), Transaction)
const BySender = z.record(z.string(), ByNonce)
const inParts = <T>(part: z.ZodType<T>) => z.object({ pending: part, queued: part })

const whole = (transaction: Described) => transaction

async function byNonce<T>(
  chain: Chain,
  round: Round,
  messages: readonly PendingMessage[],
  show: (transaction: Described) => T,
) {
  const transactions = await chain.describe(messages, round)
  return Object.fromEntries(transactions.map((transaction) => [String(BigInt(transaction.nonce)), show(transaction)]))
}

export const poolStatus = method({
  name: 'txpool_status',
  summary: 'How many transactions await a receipt: pending ones, and those queued behind a gap in their nonces.',
  params: {},
  result: inParts(Quantity),
  cost: 10,
  async handle(_, { chain }) {
    const { queues } = await readAccountQueues(chain)
    const count = (part: PoolSection) => quantity(queues.reduce((sum, queue) => sum + queue[part].length, 0))
    return { pending: count('pending'), queued: count('queued') }
  },
})

/** The whole pool by section, sender and nonce. */
async function poolAs<T>(chain: Chain, show: (transaction: Described) => T) {
  const { round, queues } = await readAccountQueues(chain)
  async function bySender(part: PoolSection) {
    const entries = queues
      .filter((queue) => queue[part].length)
      .map(async (queue) => [getAddress(queue.sender), await byNonce(chain, round, queue[part], show)] as const)
    return Object.fromEntries(await Promise.all(entries))
  }
  return { pending: await bySender('pending'), queued: await bySender('queued') }
}

export const poolContent = method({
  name: 'txpool_content',
  summary: "The transactions that await a receipt, by sender and nonce: the pool's and the head's.",
  params: {},
  result: inParts(BySender),
  cost: 50,
  handle: (_, { chain }) => poolAs(chain, whole),
})

const inBrief = ({ to, value, gas, gasPrice }: Described) =>
  `${to ? getAddress(to) : 'contract creation'}: ${BigInt(value)} wei + ${BigInt(gas)} gas × ${BigInt(gasPrice)} wei`

export const poolInspect = method({
  name: 'txpool_inspect',
  summary: 'As txpool_content, with a line of text for each transaction.',
  params: {},
  result: inParts(z.record(z.string(), z.record(z.string(), z.string()))),
  cost: 50,
  handle: (_, { chain }) => poolAs(chain, inBrief),
})

export const poolContentFrom = method({
  name: 'txpool_contentFrom',
  summary: "One sender's transactions that await a receipt, by nonce.",
  params: { address: Address },
  result: inParts(ByNonce),
  cost: 10,
  async handle({ address }, { chain }) {
    const { round, queues } = await readAccountQueues(chain, address)
    const [{ pending = [], queued = [] } = {}] = queues
    return { pending: await byNonce(chain, round, pending, whole), queued: await byNonce(chain, round, queued, whole) }
  },
})
