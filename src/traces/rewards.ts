import { z } from 'zod'
import type { TraceChain } from '../chain/index.ts'
import { maskId, toEthereumAddress } from '../codec/address.ts'
import { type Hex, quantity } from '../codec/bytes.ts'
import { CborInteger, decodeCbor } from '../codec/cbor.ts'
import { FormatError } from '../codec/error.ts'
import { type InvocationResult, isActor, isImplicit } from '../codec/execution-trace.ts'
import { ACTOR_ID, METHOD } from '../codec/fvm.ts'
import { gasCharges } from '../codec/gas.ts'
import { CborAmount } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import type { Reward } from './call-frame.ts'
import { rewardedMiner } from './decode.ts'

/** An epoch's reward is meant for this many wins. */
const EXPECTED_WINS = 5n

const field = <T>(index: number, schema: z.ZodType<T>) =>
  z
    .array(z.unknown())
    .transform((fields) => fields[index])
    .pipe(schema)

/** In a block's header, the first field of its election proof. */
const WinCount = field(2, field(0, CborInteger))
/** In the reward actor's state, the sum of all block rewards so far. */
const TotalMined = field(8, CborAmount)

const sum = (amounts: readonly bigint[]) => amounts.reduce((total, amount) => total + amount, 0n)

export const isReward = (from: string, to: string): boolean => isImplicit(from) && isActor(to, ACTOR_ID.reward)

/** What the block won, even if the miner's actor then refused it and it was burnt: the state does not tell those apart. */
export function toReward({ message, frame }: InvocationResult): Reward {
  const author = rewardedMiner(message.params)
  if (!author) throw new FormatError('malformed block reward')
  const payment = frame?.subcalls.find(({ method }) => method === METHOD.miner.applyRewards)

  return { author, value: quantity(payment?.value ?? 0n) }
}

/** Each block gets its wins' part of the epoch's reward, rounded down. Any reward that gives the total gives the same parts. */
export function shareOut(total: bigint, wins: readonly bigint[]): bigint[] {
  for (let reward = (total * EXPECTED_WINS) / sum(wins); ; reward++) {
    const parts = wins.map((count) => (reward * count) / EXPECTED_WINS)
    if (sum(parts) === total) return parts
    if (sum(parts) > total) throw new FormatError('the mined amount is no sum of block rewards')
  }
}

/** The rewards of a tipset without its trace: what the reward actor counts as mined, and each block's tips. */
export async function deriveRewards(
  { node, actors, readObject, translations }: TraceChain,
  round: Round,
): Promise<Reward[]> {
  const { tipset } = round

  async function minedAfter(at: Round) {
    const actor = await actors.get(maskId(ACTOR_ID.reward), at)
    if (!actor) throw new FormatError('the state has no reward actor')
    return decodeCbor(TotalMined, await readObject(actor.head), "reward actor's state")
  }

  const [before, after, wins, blocks, { executions }] = await Promise.all([
    minedAfter({ ...round, child: tipset }),
    minedAfter(round),
    Promise.all(tipset.key.map(async (block) => decodeCbor(WinCount, await readObject(block), 'block header'))),
    Promise.all(tipset.key.map((block) => node.call('ChainGetBlockMessages', block))),
    translations.of(round),
  ])
  // A tip goes to the first block that holds the message, and one that never started pays none.
  const unpaid = new Set(executions.filter(({ gasUsed }) => Number(gasUsed)).map(({ cid }) => cid))
  return shareOut(after - before, wins).map((mined, at) => {
    const own = (blocks[at] ?? []).filter(({ cid }) => unpaid.delete(cid))
    const tips = own.map(({ message }) => gasCharges(message, 0n, BigInt(tipset.baseFee)).tip)
    return { author: toEthereumAddress(tipset.miners[at] ?? '') as Hex, value: quantity(mined + sum(tips)) }
  })
}
