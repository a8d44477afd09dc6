// The node's trace of a call names every block that it read, so one more round trip loads them all, however deep the
// trie is. That run has another sender and no overrides. It only fills the cache, and its outcome is never looked at.

import { concatBytes } from '@noble/hashes/utils.js'
import type { EvmChain } from '../chain/index.ts'
import { toEthereumAddress, ZERO_ADDRESS } from '../codec/address.ts'
import { fromHex, type Hex } from '../codec/bytes.ts'
import type { Round } from '../codec/tipset.ts'
import { traceReads } from '../filecoin/index.ts'
import { messageOfCall } from './upstream-calls.ts'

/** A tenth of a block's, which keeps the trace to a few megabytes. */
const GAS = 1_000_000_000
const MAX_READS = 1024
/** A precompile ignores the gas that it is offered. These ranges hold all of them, with room for more. */
const MAY_BE_PRECOMPILE = /^0x(?:00|fe)0{30}/

/** A constructor that makes a call with limited gas, since StateCall itself may ignore a limit. */
function callingWithLimit(to: Hex, input: Uint8Array): Uint8Array {
  // CODECOPY what follows these 45 bytes.
  const copy = '602d380380602d600039'
  // CALL with it, and end in INVALID, so that nothing is deployed.
  const call = `6000808260008073${to.slice(2)}63${GAS.toString(16).padStart(8, '0')}f1fe`
  return concatBytes(fromHex(`0x${copy}${call}`), input)
}

/** Starts loading the accounts, code and storage that a call is likely to read. Throws if the node cannot tell. */
export async function prefetch(chain: EvmChain, to: Hex, input: Uint8Array, round: Round): Promise<void> {
  if (MAY_BE_PRECOMPILE.test(to)) return
  const { prefix } = await chain.network()
  const deployment = { from: ZERO_ADDRESS, value: 0n, input: callingWithLimit(to, input) }
  const { actors, blocks } = await traceReads(chain.node, messageOfCall(deployment, prefix), round.child.key)
  const addresses = actors.flatMap((actor) => toEthereumAddress(actor) ?? [])
  await Promise.allSettled([
    ...addresses.slice(0, MAX_READS).map(chain.stateOf(round).account),
    ...blocks.slice(0, MAX_READS).map(chain.readObject),
  ])
}
