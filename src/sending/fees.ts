import { chunk } from 'es-toolkit'
import type { SendingChain } from '../chain/index.ts'
import { listExecutedMessages } from '../chain/messages.ts'
import { withReceipts } from '../chain/receipts.ts'
import { type BlockNumber, withPending } from '../chain/resolver.ts'
import type { View } from '../chain/view.ts'
import { type Hex, quantity } from '../codec/bytes.ts'
import { effectiveTip } from '../codec/gas.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { isNullRound, type Round, type Tipset } from '../codec/tipset.ts'
import { orNextRoute } from '../filecoin/index.ts'
import { BACKGROUND, type Requester, type Task } from '../limits/index.ts'
import { CODE, RpcError, span } from '../support/index.ts'

export interface Fees {
  /** That of the block after the latest, which is the head. */
  baseFee(): Promise<bigint>
  tip(): Promise<bigint>
  gasPrice(): Promise<bigint>
}

/** The node asks for a sender and a gas limit, and uses neither. */
const ANY_GAS_LIMIT = 10_000
/** What the node suggests for the next block when there are no messages. */
const UNCONTESTED_TIP = 200_000n
/** Half of a block's target, which is where the node takes its median. */
const CONTESTED_GAS = BLOCK_GAS_LIMIT / 4n

export function createFees({ head, node, cache, network, mempool }: SendingChain): Fees {
  const tips = cache.namespace<bigint>('tip')

  const baseFee = async (): Promise<bigint> => BigInt((await head.current()).head.baseFee)

  async function isContested(tipset: Tipset) {
    const claimed = (await mempool.inTipset(tipset)).reduce((sum, { message }) => sum + message.gasLimit, 0n)
    return claimed >= CONTESTED_GAS * BigInt(tipset.key.length)
  }

  /** Where blocks have room, the node's figure is just the lowest tip in its last two tipsets, however high that was. */
  async function suggestTip({ head, latest, at }: View): Promise<bigint> {
    const suggested = await node.call('GasEstimateGasPremium', 0, `${(await network()).prefix}00`, ANY_GAS_LIMIT)
    if (suggested <= 2n * UNCONTESTED_TIP) return suggested
    const recent = [head, latest.tipset, (await at(Math.max(0, latest.height - 1))).tipset]
    return (await Promise.all(recent.map(isContested))).includes(true) ? suggested : UNCONTESTED_TIP
  }

  /** The node adds noise to each answer, so one is kept for each head and the fee methods agree. */
  async function tip(): Promise<bigint> {
    const view = await head.current()
    return tips.get(view.head.hash, () => suggestTip(view))
  }

  async function gasPrice(): Promise<bigint> {
    const [base, premium] = await Promise.all([baseFee(), tip()])
    return base + premium
  }

  return { baseFee, tip, gasPrice }
}

export interface FeeHistory {
  oldestBlock: Hex
  baseFeePerGas: Hex[]
  gasUsedRatio: number[]
  reward?: Hex[][]
}

/** A tip, and the gas used by all the messages that paid no more. */
type TipStep = [tip: Hex, gasUpTo: number]

const MAX_BLOCKS = 1024
const BLOCKS_AT_ONCE = 128
/** About what a block's receipts and its messages take while they are read, and what each figure takes after. */
const BYTES = { receipts: 16_000, messages: 128_000, figure: 16 }
/** The least that a node ever suggests. It stands for an empty block, as in Lotus, since clients tip by these. */
const IDLE_TIP = quantity(100_000)

function tipAt(steps: readonly TipStep[], percentile: number): Hex {
  const threshold = Math.floor(((steps.at(-1)?.[1] ?? 0) * percentile) / 100)
  return steps.find(([, gasUpTo]) => gasUpTo >= threshold)?.[0] ?? IDLE_TIP
}

/** One entry for every number, null rounds too. As in Geth, a count beyond the limit or the chain is cut to it. */
export type ReadFeeHistory = (
  count: number,
  newest: BlockNumber,
  percentiles?: readonly number[],
  task?: Task,
) => Promise<FeeHistory>

/** Reads receipts, and messages only for tips, so a long history neither translates blocks nor evicts them. */
export function createFeeHistory({ node, cache, receipts, rounds }: SendingChain): ReadFeeHistory {
  const usages = cache.namespace<number[]>('gas-used')
  const tipSteps = cache.namespace<TipStep[]>('tips')

  /** Kept under the receipts' root, which all empty tipsets share. */
  async function gasUsedIn(round: Round, requester: Requester): Promise<number[]> {
    if (isNullRound(round) || round.height === 0) return []
    return usages.get(
      round.child.parentReceiptsRoot,
      async (all) => (await receipts.of(round, all)).map(({ gasUsed }) => Number(gasUsed)),
      requester,
    )
  }

  async function readSteps(round: Round, gasUsed: readonly number[]): Promise<TipStep[]> {
    const messages = withReceipts(await listExecutedMessages(node, round), gasUsed)
    const baseFee = BigInt(round.tipset.baseFee)
    const paid = messages.map(({ message, receipt: gas }) => ({ tip: effectiveTip(message, baseFee), gas }))
    let gasUpTo = 0
    return paid
      .sort((a, b) => Number(a.tip - b.tip))
      .map(({ tip, gas }) => {
        gasUpTo += gas
        return [quantity(tip), gasUpTo]
      })
  }

  /** The head's receipts take its whole trace, or a replay of each message. The node's Ethereum API sends neither. */
  async function headEntryByNode({ height, tipset }: Round, requester: Requester, percentiles: readonly number[]) {
    const ask = (block: number | 'pending') =>
      node.as(requester).call('EthFeeHistory', block, percentiles).catch(orNextRoute)
    const pending = await ask('pending')
    // The node's head may have moved on since ours was read.
    const own = pending && pending.height > height ? await ask(height) : pending
    if (own?.height !== height) return undefined
    return { baseFee: tipset.baseFee, ratio: own.ratio, reward: own.tips.map((tip) => quantity(tip)) }
  }

  async function entryOf(round: Round, requester: Requester, percentiles: readonly number[] = []) {
    const { tipset, child } = round
    const byNode = child.projection && (await headEntryByNode(round, requester, percentiles))
    if (byNode) return byNode
    const gasUsed = await gasUsedIn(round, requester)
    const needsTips = gasUsed.length > 0 && percentiles.length > 0
    const steps = needsTips
      ? await tipSteps.get(child.projection ? child.parentStateRoot : tipset.hash, () => readSteps(round, gasUsed))
      : []
    return {
      baseFee: isNullRound(round) ? child.baseFee : tipset.baseFee,
      ratio: gasUsed.reduce((sum, gas) => sum + gas, 0) / (Number(BLOCK_GAS_LIMIT) * tipset.key.length),
      reward: percentiles.map((percentile) => tipAt(steps, percentile)),
    }
  }

  return async (count, newest, percentiles, task = BACKGROUND) => {
    const view = withPending(await rounds.viewReaching(newest))
    const last = await rounds.atNumber(view, newest)
    if (!last) {
      throw new RpcError(
        CODE.invalidInput,
        `request beyond head block: requested ${newest}, head ${view.latest.height}`,
      )
    }
    const oldest = Math.max(0, last.height + 1 - Math.min(count, MAX_BLOCKS))
    const entries = []
    for (const heights of chunk(span(oldest, last.height), BLOCKS_AT_ONCE)) {
      await task.reserve(heights.length * (percentiles?.length ? BYTES.messages : BYTES.receipts))
      await task.checkpoint(heights.length * (percentiles?.length ?? 1) * BYTES.figure)
      entries.push(
        ...(await Promise.all(heights.map(async (height) => entryOf(await view.at(height), task, percentiles)))),
      )
    }
    return {
      oldestBlock: quantity(oldest),
      baseFeePerGas: [...entries.map(({ baseFee }) => baseFee), last.child.baseFee],
      gasUsedRatio: entries.map(({ ratio }) => ratio),
      ...(percentiles && { reward: entries.map(({ reward }) => reward) }),
    }
  }
}
