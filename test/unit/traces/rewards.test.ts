import { expect, test } from 'vitest'
import { fromBigInt, quantity, toBase64 } from '../../../src/codec/bytes.ts'
import { encodeCbor } from '../../../src/codec/cbor.ts'
import { cidOf } from '../../../src/codec/cid.ts'
import { LAST_KNOWN_VERSION } from '../../../src/codec/network-versions.ts'
import { createGateway } from '../../../src/index.ts'
import { deriveRewards } from '../../../src/traces/rewards.ts'
import { createSyntheticChain } from '../../support/synthetic-chain.ts'
import { createSyntheticNode } from '../../support/synthetic-node.ts'

const FIL = 10n ** 18n
const MINTED = [1n, 3n, 1n].map((wins) => ({ wins, amount: (23_456_789_012_345_678_901n * wins) / 5n }))
const share = (weight: bigint) => MINTED.map(({ amount }) => (amount * weight) / FIL)
const sum = (amounts: bigint[]) => amounts.reduce((a, b) => a + b)
const ALL = sum(share(FIL))

const stateWith = (totals: bigint[], more: number) => [
  ...Array(8).fill(0),
  ...totals.map((total) => (total ? Uint8Array.of(0, ...fromBigInt(total)) : new Uint8Array())),
  ...Array(more).fill(0),
]
const oldState = (minted: bigint) => stateWith([minted, 330n * FIL, 770n * FIL], 0)
const newState = (minted: bigint, burnt: bigint, others: bigint) => stateWith([minted, burnt, others], 4)

/** The state after a tipset that gave miners the share `weight` and others a twentieth, and burnt the rest. */
function after(weight: bigint, [minted, burnt, others]: bigint[]) {
  const [toMiners, toOthers] = [sum(share(weight)), sum(share(FIL / 20n))]
  return newState(minted + ALL, burnt + ALL - toMiners - toOthers, others + toOthers)
}

/** The rewards of an empty tipset of three blocks, on a node without StateCompute. */
async function rewardsBetween(version: number, ...states: unknown[][]) {
  const chain = createSyntheticChain({ epochs: 1, transactions: 0 })
  chain.widen()
  const tipset = chain.widen()
  chain.extend()
  const objects = new Map(states.map(encodeCbor).map((bytes) => [cidOf(bytes), bytes]))
  const heads = [...objects.keys()].map((cid) => ({ '/': cid }))
  Object.assign(chain.methods, {
    StateNetworkVersion: () => version,
    StateGetActor: (_, [block]) => {
      const Head = heads[block['/'] === tipset.key[0] ? 0 : 1]
      return { Code: Head, Head, Nonce: 0, Balance: '0' }
    },
    ChainReadObj: (link) => toBase64(objects.get(link['/'])),
  })
  const gateway = createGateway({}, { runtime: { fetch: createSyntheticNode(chain).fetch } })
  const own = gateway.services.chain
  // A synthetic block's CID is no hash, so its header cannot be checked against it.
  const readObject = async (cid) =>
    tipset.key.includes(cid) ? encodeCbor([0, 0, [MINTED[tipset.key.indexOf(cid)].wins]]) : own.readObject(cid)
  try {
    return (await deriveRewards({ ...own, readObject }, await own.rounds.get(1))).map(({ value }) => value)
  } finally {
    await gateway.close()
  }
}

const ODD_WEIGHT = 612_345_678_901_234_567n
const SO_FAR = [900n * FIL, 7n * FIL, 11n * FIL]

test.each([
  ['all of it before version 29', 28, FIL, oldState(FIL), oldState(FIL + ALL)],
  ['all of it where version 29 runs on older actors', 29, FIL, oldState(FIL), oldState(FIL + ALL)],
  ['their share from version 29', 29, ODD_WEIGHT, newState(...SO_FAR), after(ODD_WEIGHT, SO_FAR)],
  ['their share in the first tipset of version 29', 29, ODD_WEIGHT, oldState(FIL), after(ODD_WEIGHT, [FIL, 0n, 0n])],
  ['nothing when they have no share', 29, 0n, newState(...SO_FAR), after(0n, SO_FAR)],
])('of what is minted, miners get %s', async (_, version, weight, before, next) => {
  expect(await rewardsBetween(version, before, next)).toEqual(share(weight).map(quantity))
})

test.each([
  ['a later version', LAST_KNOWN_VERSION + 1, after(ODD_WEIGHT, SO_FAR), /need a node with StateCompute/],
  ['another layout', 29, [...after(ODD_WEIGHT, SO_FAR), 0], /malformed reward actor's state/],
  ['totals that fit no share', 29, newState(SO_FAR[0] + ALL, SO_FAR[1] + 1n, SO_FAR[2]), /no sum of block rewards/],
])('rewards are refused for %s', async (_, version, next, message) => {
  await expect(rewardsBetween(version, newState(...SO_FAR), next)).rejects.toThrow(message)
})
