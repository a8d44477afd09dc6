import { toFilecoinAddress } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { max } from '../codec/gas.ts'
import { absentOn } from '../filecoin/errors.ts'
import type { ChainContext } from './base.ts'
import type { State } from './state.ts'

const SENDER_KINDS = ['account', 'ethaccount', 'placeholder']

/** The nonce after the head's and the pool's messages. The node knows one only for an actor that can send. */
export async function readPendingNonce({ node, network }: ChainContext, address: Hex, latest: State): Promise<bigint> {
  const [account, nonce, { prefix }] = await Promise.all([latest.account(address), latest.nonce(address), network()])
  if (account && !SENDER_KINDS.includes(account.kind)) return nonce
  // Without an actor yet, the head may be creating one.
  const excuses = account ? absentOn('no-actor') : absentOn('no-actor', 'refused')
  return max(nonce, (await node.call('MpoolGetNonce', toFilecoinAddress(address, prefix)).catch(excuses)) ?? nonce)
}
