// The gateway's FVM answers for a set of actors only after it has reproduced the node's own gas with them.

import type { EvmChain } from '../chain/index.ts'
import { decodeSystemState } from '../codec/actor-state.ts'
import { maskId, ZERO_ADDRESS } from '../codec/address.ts'
import type { Cid } from '../codec/cid.ts'
import { ACTOR_ID } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT, callFields, VOID_MESSAGE } from '../codec/message.ts'
import { LAST_KNOWN_VERSION, SINCE } from '../codec/network-versions.ts'
import type { Round } from '../codec/tipset.ts'
import { assemble, op } from '../evm/assembly.ts'
import type { Environments } from '../evm/environment.ts'
import { callMessage, isFault, NodeError } from '../filecoin/index.ts'
import { BACKGROUND, createSingleFlight } from '../limits/index.ts'
import { type AppliedMessage, FvmUnsupported } from './job.ts'
import type { ActorSet, FvmState } from './state.ts'

export type FvmStatus = { version: number } & (
  | { state: 'trusted' }
  /** `reason` completes "it …". `mismatch` lasts until the gateway is restarted, and `unavailable` is tried again. */
  | { state: 'mismatch' | 'unavailable'; reason: string }
)

export interface Trust {
  /** The actors of the state after a round. Throws FvmUnsupported unless they are trusted. */
  actorsAfter(round: Round): Promise<ActorSet>
  standDown(version: number, reason: string): void
  /** For each network version that has been asked for. */
  statuses(): FvmStatus[]
}

const RETRY_MS = 60_000

/** A constructor that ends, and that makes the syscalls which contracts pay most for. */
const PROBE = assemble(
  op('SSTORE', 0, op('KECCAK256', 0, 100)),
  op('SSTORE', 1, op('BALANCE', BigInt(maskId(ACTOR_ID.reward)))),
  op('MSTORE', 32, 27),
  op('LOG1', 0, 64, op('STATICCALL', 'GAS', 1, 0, 128, 0, 0)),
  op('SSTORE', 2, op('CALL', 'GAS', op('SLOAD', 0), 0, 0, 4, 0, 0)),
  op('RETURN', 0, 64),
)

export const manifestAfter = async ({ actors, readObject }: EvmChain, round: Round): Promise<Cid> => {
  const system = await actors.get(maskId(ACTOR_ID.system), round)
  if (!system) throw new FvmUnsupported('finds no system actor')
  return decodeSystemState(await readObject(system.head))
}

export function createTrust(
  chain: EvmChain,
  environments: Environments,
  stateOf: (round: Round, actors: ActorSet) => FvmState,
): Trust {
  const { node, runtime } = chain
  const manifests = chain.cache.namespace<Cid>('manifest')
  const trusted = new Map<string, ActorSet>()
  const statuses = new Map<number, FvmStatus & { since: number }>()
  const share = createSingleFlight<ActorSet>(runtime)

  function setStatus(status: FvmStatus) {
    const { version, state } = status
    if (statuses.get(version)?.state === 'mismatch') return
    if (statuses.get(version)?.state !== state) {
      const level = ({ trusted: 'debug', unavailable: 'info', mismatch: 'error' } as const)[state]
      const message = state === 'trusted' ? 'is in use' : 'is not in use, so the node answers what it can'
      runtime.log[level](status, `the gateway's FVM ${message}`)
    }
    statuses.set(version, { ...status, since: Date.now() })
  }

  function standDown(version: number, reason: string) {
    setStatus({ version, state: 'mismatch', reason })
  }

  /** No call tells whether a chain lets its actors log, so the probe does. */
  async function probe(round: Round, version: number, manifest: Cid): Promise<ActorSet> {
    const [{ prefix }, sender] = await Promise.all([chain.network(), chain.actors.idOf(ZERO_ADDRESS, round)])
    if (sender === undefined) throw new FvmUnsupported('finds no actor at the zero address')
    const message = { ...VOID_MESSAGE, ...callFields(undefined, PROBE, prefix), from: `${prefix}0${sender}` }
    const block = await environments.of(round)
    const messages = [{ kind: 'implicit', message: { ...message, gasLimit: BLOCK_GAS_LIMIT }, size: 0 } as const]

    async function run(debugsActors: boolean) {
      const actors = { version, manifest, debugsActors }
      const result = await stateOf(round, actors).run({ block, messages, requester: BACKGROUND })
      return { actors, ...(result.messages[0] as AppliedMessage) }
    }

    const runs = [await run(false), await run(true)]
    const { receipt } = await callMessage(node, message, round.child.key)
    const same = runs.find(({ exitCode, gasUsed }) => !exitCode && !receipt.exitCode && gasUsed === receipt.gasUsed)
    if (same) return same.actors
    const reason = `used ${runs[0]?.gasUsed} gas on its probe, where the node used ${receipt.gasUsed}`
    standDown(version, reason)
    throw new FvmUnsupported(reason)
  }

  async function verify(round: Round, version: number): Promise<ActorSet> {
    const manifest = await manifests.get(round.child.parentStateRoot, () => manifestAfter(chain, round))
    const key = `${version}:${manifest}`
    const known = trusted.get(key)
    if (known) return known
    return share(key, async () => {
      try {
        const actors = await probe(round, version, manifest)
        trusted.set(key, actors)
        setStatus({ version, state: 'trusted' })
        return actors
      } catch (error) {
        if (!(error instanceof FvmUnsupported || error instanceof NodeError)) throw error
        const reason =
          error instanceof NodeError ? 'could not read the actors, or compare them with the node' : error.message
        runtime.log.debug({ error: error.message }, "the FVM's probe failed")
        // That one old state is pruned says nothing of the others.
        if (!isFault(error, 'missing')) setStatus({ version, state: 'unavailable', reason })
        throw new FvmUnsupported(reason)
      }
    })
  }

  async function actorsAfter(round: Round): Promise<ActorSet> {
    const version = await environments.versionAt(round.tipset)
    const notRun = `does not run network version ${version}`
    // Any client can ask about an old block, which is no news for the operator.
    if (version < SINCE.fvm4) throw new FvmUnsupported(notRun)
    if (version > LAST_KNOWN_VERSION) setStatus({ version, state: 'unavailable', reason: notRun })
    const status = statuses.get(version)
    if (status?.state === 'mismatch') throw new FvmUnsupported(status.reason)
    if (status?.state === 'unavailable' && Date.now() - status.since < RETRY_MS) throw new FvmUnsupported(status.reason)
    return verify(round, version)
  }

  return { actorsAfter, standDown, statuses: () => [...statuses.values()].map(({ since, ...status }) => status) }
}
