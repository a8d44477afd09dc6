import { concatBytes } from '@noble/hashes/utils.js'
import type { EvmChain } from '../chain/index.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { timestampOf } from '../codec/block.ts'
import { fromBigInt, type Hex, toBigInt } from '../codec/bytes.ts'
import { blake } from '../codec/hash.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { LAST_KNOWN_VERSION } from '../codec/network-versions.ts'
import type { Round, Tipset } from '../codec/tipset.ts'

/** What a contract can ask about its block. */
export interface BlockEnvironment {
  number: bigint
  timestamp: bigint
  chainId: bigint
  baseFee: bigint
  gasLimit: bigint
  coinbase: Hex
  /** For an earlier number. A null round has the hash of the tipset before it. */
  hashAt(number: bigint): Promise<Hex>
  prevRandao(): Promise<bigint>
  /** The digest of the beacon's entry. A simulated epoch has the newest that the chain knows. */
  beaconAt(epoch: bigint): Promise<Uint8Array>
  networkVersion(): Promise<number>
}

export interface Environments {
  /** The base fee is 0, as Lotus and Geth make it for a call that pays nothing. */
  of(round: Round): Promise<BlockEnvironment>
  versionAt(tipset: Tipset): Promise<number>
}

const RANDAO_DOMAIN = fromBigInt(10n, 8)
const RANDAO_ENTROPY = new TextEncoder().encode('prevrandao')

export function createEnvironments({ node, cache, network, runtime }: EvmChain): Environments {
  const hashes = cache.namespace<Hex>('ancestor')
  const beacons = cache.namespace<Uint8Array>('beacon')
  const versions = cache.namespace<number>('version')

  let newestVersion = LAST_KNOWN_VERSION

  async function readVersion({ key }: Tipset) {
    const version = await node.call('StateNetworkVersion', key)
    if (version > newestVersion) {
      newestVersion = version
      runtime.log.warn(
        { version, lastKnown: LAST_KNOWN_VERSION },
        'the network version is newer than this gateway knows; upgrade it, since more is left to the node until then',
      )
    }
    return version
  }

  const versionAt = (tipset: Tipset) => versions.get(tipset.hash, () => readVersion(tipset))

  async function hashAt(tipset: Tipset, height: number) {
    if (height >= tipset.height - 1) return height >= tipset.height ? tipset.hash : tipset.parentHash
    return hashes.get(
      `${tipset.hash}:${height}`,
      async () => (await node.call('ChainGetTipSetByHeight', height, tipset.key)).hash,
    )
  }

  const beaconAt = ({ hash, key }: Tipset, epoch: number) =>
    beacons.get(`${hash}:${epoch}`, () => node.call('StateGetRandomnessDigestFromBeacon', epoch, key))

  async function prevRandao({ height, child }: Round) {
    const beacon = await beaconAt(child, height)
    return toBigInt(blake(concatBytes(RANDAO_DOMAIN, beacon, fromBigInt(BigInt(height), 8), RANDAO_ENTROPY)))
  }

  async function of(round: Round): Promise<BlockEnvironment> {
    const { chainId, blockDelay } = await network()
    return {
      number: BigInt(round.height),
      timestamp: BigInt(timestampOf(round, blockDelay)),
      chainId,
      baseFee: 0n,
      gasLimit: BLOCK_GAS_LIMIT,
      coinbase: ZERO_ADDRESS,
      hashAt: (number) => hashAt(round.tipset, Number(number)),
      prevRandao: () => prevRandao(round),
      beaconAt: (epoch) => beaconAt(round.child, Math.min(Number(epoch), round.child.height)),
      networkVersion: () => versionAt(round.tipset),
    }
  }

  return { of, versionAt }
}
