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
import { LAST_KNOWN_VERSION, SINCE } from '../codec/network-versions.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn } from '../filecoin/index.ts'
import { CODE, RpcError } from '../support/index.ts'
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
/** The miners' share of a block reward is a whole number of such parts. */
const WEIGHT_DENOMINATOR = 10n ** 18n

/** Of all block rewards so far, in the reward actor's state. */
const Minted = field(8, CborAmount)
const Burnt = field(9, CborAmount)
const PaidToOthers = field(10, CborAmount)
/** How many fields that state has before reward streams, where the last two mean something else, and with them. */
const FIELDS = { before: 11, withStreams: 15 }

const sum = (amounts: readonly bigint[]) => amounts.reduce((total, amount) => total + amount, 0n)

export const isReward = (from: string, to: string): boolean => isImplicit(from) && isActor(to, ACTOR_ID.reward)

/** What the block won, even if the miner's actor then refused it and it was burnt: the state does not tell those apart. */
export function toReward({ message, frame }: InvocationResult): Reward {
  const author = rewardedMiner(message.params)
  if (!author) throw new FormatError('malformed block reward')
  const payment = frame?.subcalls.find(({ method }) => method === METHOD.miner.applyRewards)

  return { author, value: quantity(payment?.value ?? 0n) }
}

/**
 * The parts of a total in which each is `amount * rate / denominator`, rounded down, for one unknown rate. All rates that
 * give the total give the same parts.
 */
export function shareOut(total: bigint, amounts: readonly bigint[], denominator = EXPECTED_WINS): bigint[] {
  const partsAt = (rate: bigint) => amounts.map((amount) => (amount * rate) / denominator)
  let [low, high] = [0n, total * denominator]
  while (low < high) {
    const middle = (low + high) / 2n
    if (sum(partsAt(middle)) < total) low = middle + 1n
    else high = middle
  }
  if (sum(partsAt(low)) !== total) throw new FormatError('the mined amount is no sum of block rewards')
  return partsAt(low)
}

/** The block rewards so far, and the miners' share of them. */
function decodeTotals(state: Uint8Array, version: number) {
  const read = <T>(shape: z.ZodType<T>) => decodeCbor(shape, state, "reward actor's state")
  const [{ length }, minted] = [read(z.array(z.unknown())), read(Minted)]
  // The first tipset of a version starts from a state of the version before.
  if (length <= FIELDS.before) return { minted, toMiners: minted }
  if (length !== FIELDS.withStreams || version < SINCE.rewardStreams)
    throw new FormatError("malformed reward actor's state")
  return { minted, toMiners: minted - read(Burnt) - read(PaidToOthers) }
}

/** The rewards of a tipset without its trace: the miners' share of what was minted, and each block's tips. */
export async function deriveRewards(
  { node, actors, readObject, translations }: TraceChain,
  round: Round,
): Promise<Reward[]> {
  const { tipset } = round

  async function readVersion() {
    const version = (await node.call('StateNetworkVersion', tipset.key).catch(absentOn('unsupported'))) ?? 0
    if (version <= LAST_KNOWN_VERSION) return version
    const message = `block rewards at network version ${version} need a node with StateCompute, or a newer gateway`
    throw new RpcError(CODE.unavailable, message)
  }

  async function stateAfter(at: Round) {
    const actor = await actors.get(maskId(ACTOR_ID.reward), at)
    if (!actor) throw new FormatError('the state has no reward actor')
    return readObject(actor.head)
  }

  const [version, states, wins, blocks, { executions }] = await Promise.all([
    readVersion(),
    Promise.all([stateAfter({ ...round, child: tipset }), stateAfter(round)]),
    Promise.all(tipset.key.map(async (block) => decodeCbor(WinCount, await readObject(block), 'block header'))),
    Promise.all(tipset.key.map((block) => node.call('ChainGetBlockMessages', block))),
    translations.of(round),
  ])
  const [before, after] = [decodeTotals(states[0], version), decodeTotals(states[1], version)]
  // A tip goes to the first block that holds the message, and one that never started pays none.
  const unpaid = new Set(executions.filter(({ gasUsed }) => Number(gasUsed)).map(({ cid }) => cid))
  const minted = shareOut(after.minted - before.minted, wins)
  return shareOut(after.toMiners - before.toMiners, minted, WEIGHT_DENOMINATOR).map((mined, at) => {
    const own = (blocks[at] ?? []).filter(({ cid }) => unpaid.delete(cid))
    const tips = own.map(({ message }) => gasCharges(message, 0n, BigInt(tipset.baseFee)).tip)
    return { author: toEthereumAddress(tipset.miners[at] ?? '') as Hex, value: quantity(mined + sum(tips)) }
  })
}
