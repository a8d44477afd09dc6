import type { Tipset } from '../../codec/tipset.ts'
import type { NativeResult } from '../api.ts'
import { absentOn } from '../errors.ts'
import { chainIdOf } from '../networks.ts'
import type { NativeCall } from './caller.ts'
import { TransportError } from './transport-error.ts'

/** What a node is, and which chain it is on. */
export interface Identity {
  params: NativeResult<'StateGetNetworkParams'>
  genesis: Tipset
  isForest: boolean
}

/** Private chains share a chain id, so the genesis tells them apart. */
export const chainOf = ({ params, genesis }: Identity): string => `${params.Eip155ChainID}:${genesis.hash}`

/** lotus-gateway has offered StateGetNetworkParams only since 1.32. */
async function piecedTogether(call: NativeCall, blockDelay: number | undefined) {
  const name = await call('StateNetworkName')
  const chainId = chainIdOf(name)
  if (!chainId || !blockDelay) throw new TransportError('malformed', 'it does not tell its chain id')
  return { NetworkName: name, BlockDelaySecs: blockDelay, Eip155ChainID: chainId }
}

export async function identify(call: NativeCall): Promise<Identity> {
  const [params, genesis, version] = await Promise.all([
    call('StateGetNetworkParams').catch(absentOn('unsupported')),
    call('ChainGetGenesis'),
    call('Version').catch(absentOn('unsupported', 'forbidden', 'refused')),
  ])
  // Forest names itself only of late, but has never reached version 1.
  const isForest = version?.Agent ? version.Agent === 'forest' : /^v?0\./.test(version?.Version ?? '')
  return { params: params ?? (await piecedTogether(call, version?.BlockDelay)), genesis, isForest }
}
