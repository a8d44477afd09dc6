import { concatBytes } from '@noble/hashes/utils.js'
import type { EvmChain } from '../chain/index.ts'
import { ZERO_ADDRESS } from '../codec/address.ts'
import { timestampOf } from '../codec/block.ts'
import { fromBigInt, type Hex, toBigInt } from '../codec/bytes.ts'
import { blake } from '../codec/hash.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import { LAST_KNOWN_VERSION } from '../codec/network-versions.ts'
import type { Round, Tipset } from '../codec/tipset.ts'
import { orNextRoute } from '../filecoin/index.ts'
import { FallbackToNode } from './fallback.ts'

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
  networkVersion(): Promise<number>
}

export type Environments = ReturnType<typeof createEnvironments>

const RANDAO_DOMAIN = fromBigInt(10n, 8)
const RANDAO_ENTROPY = new TextEncoder().encode('prevrandao')

/** Where the node has none to give, only its own run can show what the FVM makes of that. */
export async function readBeacon(node: EvmChain['node'], epoch: number, { key }: Tipset): Promise<Uint8Array> {
  const digest = await node.call('StateGetRandomnessDigestFromBeacon', epoch, key).catch(orNextRoute)
  if (!digest) throw new FallbackToNode('asks for beacon randomness that the node does not give')
  return digest
}

export function createEnvironments({ node, cache, network, runtime }: EvmChain) {
  const hashes = cache.namespace<Hex>('ancestor')
  const randomness = cache.namespace<bigint>('randao')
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

  const prevRandao = ({ height, child }: Round) =>
    randomness.get(`${child.hash}:${height}`, async () => {
      const beacon = await readBeacon(node, height, child)
      return toBigInt(blake(concatBytes(RANDAO_DOMAIN, beacon, fromBigInt(BigInt(height), 8), RANDAO_ENTROPY)))
    })

  /** The base fee is 0, as Lotus and Geth make it for a call that pays nothing. */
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
      networkVersion: () => versionAt(round.tipset),
    }
  }

  return { of, versionAt }
}
