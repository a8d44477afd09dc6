import type { Prefix } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import type { FilecoinNode } from '../filecoin/index.ts'
import { FORMAT_VERSION } from '../store/index.ts'

/** What never changes on a chain. */
export interface Network {
  name: string
  chainId: bigint
  /** Seconds from one epoch to the next. */
  blockDelay: number
  prefix: Prefix
  genesisHash: Hex
}

export async function readNetwork(node: FilecoinNode): Promise<Network> {
  const [params, genesis] = await Promise.all([node.call('StateGetNetworkParams'), node.call('ChainGetGenesis')])
  return {
    name: params.NetworkName,
    chainId: BigInt(params.Eip155ChainID),
    blockDelay: params.BlockDelaySecs,
    prefix: genesis.miners[0]?.startsWith('t') ? 't' : 'f',
    genesisHash: genesis.hash,
  }
}

/** Private chains share a chain id, so the genesis tells them apart. */
export const keyPrefixOf = ({ chainId, genesisHash }: Network): string =>
  `fevm:${FORMAT_VERSION}:${chainId}-${genesisHash.slice(2, 18)}:`
