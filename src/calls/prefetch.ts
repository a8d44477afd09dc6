// State that is not cached costs a round trip for each level of its trie. These runs only fill the cache, and their
// outcomes are never looked at.

import type { EvmChain } from '../chain/index.ts'
import { toEthereumAddress, toFilecoinAddress, ZERO_ADDRESS } from '../codec/address.ts'
import type { Hex } from '../codec/bytes.ts'
import { ACTOR_ID } from '../codec/fvm.ts'
import type { SignedMessage } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import { assemble, copyTail, op } from '../evm/assembly.ts'
import type { Overrides } from '../evm/overrides.ts'
import type { Call } from '../evm/session.ts'
import { traceReads } from '../filecoin/index.ts'
import type { FvmState } from '../fvm/index.ts'
import { BACKGROUND, type Task } from '../limits/index.ts'
import { groupBy, ignore } from '../support/index.ts'
import type { Interpreter } from './interpreter.ts'
import { callsOf, messageOfCall } from './messages.ts'

/** A tenth of a block's, which keeps the trace to a few megabytes. */
const GAS = 1_000_000_000
const MAX_READS = 1024
/** A precompile ignores the gas that it is offered. These ranges hold all of them, with room for more. */
const MAY_BE_PRECOMPILE = /^0x(?:00|fe)0{30}/

/**
 * The node's trace of a call names every block that it read, so one more round trip loads them all. A constructor
 * makes the call, with limited gas, since StateCall itself may ignore a limit. It deploys nothing.
 */
export async function prefetchByTrace(
  chain: EvmChain,
  { to, input }: Call,
  round: Round,
  loadAccount: (address: Hex) => unknown = chain.stateOf(round).account,
): Promise<void> {
  if (!to || MAY_BE_PRECOMPILE.test(to)) return
  const { prefix } = await chain.network()
  const caller = assemble(
    copyTail(input.length),
    op('CALL', GAS, BigInt(to), 0, 0, input.length, 0, 0),
    'INVALID',
    input,
  )
  const message = messageOfCall({ from: ZERO_ADDRESS, value: 0n, input: caller }, prefix)
  const { actors, blocks } = await traceReads(chain.node, message, round.child.key)
  const addresses = actors.flatMap((actor) => toEthereumAddress(actor) ?? [])
  await Promise.allSettled([
    ...addresses.slice(0, MAX_READS).map(loadAccount),
    ...blocks.slice(0, MAX_READS).map((cid) => chain.readObject(cid)),
  ])
}

const MAX_SESSIONS = 16
const ALWAYS_READ = [ACTOR_ID.init, ACTOR_ID.reward, ACTOR_ID.burntFunds].map((id) => `f0${id}`)

export interface Expected {
  calls: readonly Call[]
  overrides?: Overrides
  /** For a client's own calls, whose runs are charged to it. */
  task?: Task
  /** Filecoin addresses, such as the parties of native messages. */
  addresses?: readonly string[]
}

export type FvmPrefetcher = (state: FvmState, round: Round, expected: Expected) => Promise<void>

/** What a block's messages will read. */
export const expectedOf = (messages: readonly SignedMessage[], chainId: bigint): Expected => ({
  calls: callsOf(messages, chainId),
  addresses: messages.flatMap(({ message }) => [message.from, message.to]),
})

/** The FVM reads one block at a time. The interpreter reads the same ones, but can wait for many at once. */
export function createFvmPrefetcher(chain: EvmChain, interpreter: Interpreter): FvmPrefetcher {
  return async (state, round, { calls, overrides, addresses = [], task = BACKGROUND }) => {
    const loading: Promise<unknown>[] = []
    const preload = (address: string) => loading.push(state.preload(address).catch(ignore))
    const onAccount = (address: Hex) => preload(toFilecoinAddress(address))

    async function speculate(sequence: readonly Call[]) {
      const session = await interpreter.session(round, task, overrides, { onAccount })
      for (const call of sequence) await session.run(call, { isSpeculative: true }).catch(ignore)
    }

    new Set([...ALWAYS_READ, ...addresses]).forEach(preload)
    const [only] = calls
    if (only && calls.length === 1 && chain.node.isCostly())
      loading.push(prefetchByTrace(chain, only, round, onAccount).catch(ignore))
    // A sender's calls may depend on one another.
    const sequences = groupBy(calls, ({ from }) => Number.parseInt(from.slice(-2), 16) % MAX_SESSIONS)
    await Promise.allSettled([...sequences.values()].map(speculate))
    await Promise.all(loading)
  }
}
