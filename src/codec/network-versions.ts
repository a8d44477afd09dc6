/**
 * What each network upgrade changed for the gateway. A new upgrade is one more row, even if it changes nothing here.
 * `adds` names opcodes as evm/instructions does, precompiles as evm/precompiles does, and other rules.
 */
const UPGRADES = [
  // Before it, a create left the return data alone, and a caller could undo its callee's self-destruct.
  { version: 21, adds: ['lifecycleFixes', 'fvm4'] },
  { version: 24, adds: ['MCOPY', 'beaconRandomness'] },
  { version: 25, adds: ['TLOAD', 'TSTORE'] },
  { version: 27, adds: ['bls12381'] },
  { version: 28, adds: ['CLZ', 'p256Verify'] },
  // Miners get only a share of each block reward (FIP-0118).
  { version: 29, adds: ['rewardStreams'] },
] as const

export type Feature = (typeof UPGRADES)[number]['adds'][number]

/** The network version from which the chain has each feature. */
export const SINCE = Object.fromEntries(
  UPGRADES.flatMap(({ version, adds }) => adds.map((feature) => [feature, version])),
) as Readonly<Record<Feature, number>>

/** A later version may change any rule, price or layout, so nothing that rests on one is sure there. */
export const LAST_KNOWN_VERSION = Math.max(...UPGRADES.map(({ version }) => version))
