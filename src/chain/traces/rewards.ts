import { z } from 'zod'
import { encodeAddress, parseAddress } from '../../codec/address.ts'
import { EMPTY, fromBigInt, quantity } from '../../codec/bytes.ts'
import { CborInteger, decodeCbor, encodeCbor } from '../../codec/cbor.ts'
import type { Cid } from '../../codec/cid.ts'
import { FormatError } from '../../codec/error.ts'
import { asBlsSigned, messageCid } from '../../codec/message.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { Reward } from '../../codec/trace/frame.ts'
import { type Invocation, isActor, isImplicit } from '../../codec/trace/invocation.ts'
import { rewardedMiner } from '../../codec/trace/meaning.ts'
import type { Chain } from '../chain.ts'

const REWARD_ACTOR = 2
const AWARD_BLOCK_REWARD = 2n
const APPLY_REWARDS = 14n
const IMPLICIT_GAS_LIMIT = 2n ** 62n - 1n

/** A block's third field is its election proof, which begins with the number of rewards that it won. */
const WinCount = z
  .tuple([z.unknown(), z.unknown(), z.tuple([CborInteger], z.unknown())], z.unknown())
  .transform(([, , [winCount]]) => winCount)

const encodeAmount = (amount: bigint) => (amount ? Uint8Array.of(0, ...fromBigInt(amount)) : EMPTY)

export const isReward = (from: string, to: string): boolean => isImplicit(from) && isActor(to, REWARD_ACTOR)

/** A reward that the miner's actor refuses is burnt. */
export function toReward({ message, frame }: Invocation): Reward {
  const author = rewardedMiner(message.params)
  if (!author) throw new FormatError('malformed block reward')
  const payment = frame?.subcalls.find(({ method, exitCode }) => method === APPLY_REWARDS && !exitCode)
  return { author, value: quantity(payment?.value ?? 0n) }
}

/** What a message gave to and took from the miner of the first block that held it. */
export interface Fees {
  cid: Cid
  tip: string
  penalty: string
}

/** The CID of each block's reward message. No block holds these, but the node can replay one that is named to it. */
export function rewardMessages({ node, readObject }: Chain, tipset: Tipset, fees: readonly Fees[]): Promise<Cid[]> {
  const contents = Promise.all(tipset.key.map((block) => node.call('ChainGetBlockMessages', block)))
  return Promise.all(
    tipset.key.map(async (block, at) => {
      const [header, blocks] = await Promise.all([readObject(block), contents])
      const [earlier, own] = [blocks.slice(0, at).flat(), blocks[at] ?? []].map(
        (all) => new Set(all.map(({ cid }) => cid)),
      )
      const executed = fees.filter(({ cid }) => own?.has(cid) && !earlier?.has(cid))
      const sum = (part: 'tip' | 'penalty') => encodeAmount(executed.reduce((all, fee) => all + BigInt(fee[part]), 0n))
      const miner = encodeAddress(parseAddress(tipset.miners[at] ?? ''))
      const message = {
        from: 'f00',
        to: `f0${REWARD_ACTOR}`,
        nonce: BigInt(tipset.height),
        value: 0n,
        gasLimit: IMPLICIT_GAS_LIMIT,
        gasFeeCap: 0n,
        gasPremium: 0n,
        method: AWARD_BLOCK_REWARD,
        params: encodeCbor([miner, sum('penalty'), sum('tip'), decodeCbor(WinCount, header, 'block header')]),
      }
      return messageCid(asBlsSigned(message))
    }),
  )
}
