// Mined messages in the gateway's FVM, each checked against its receipt.

import { equals } from 'multiformats/bytes'
import type { SendingChain } from '../chain/index.ts'
import { readExecutedMessages } from '../chain/messages.ts'
import type { Cid } from '../codec/cid.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import type { MessageReceipt } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import type { Environments } from '../evm/environment.ts'
import { type AppliedMessage, type Fvm, FvmUnsupported, manifestAfter } from '../fvm/index.ts'
import type { Requester } from '../limits/index.ts'
import { signedStep } from './fvm.ts'
import { expectedOf, type FvmPrefetcher } from './prefetch.ts'

export type ReplayVerdict = { cid: Cid } & (
  | { kind: 'exact'; trace: ExecutionTrace | undefined }
  /** `reason` completes "it …". A mismatch has no cause that the gateway knows. */
  | { kind: 'skipped' | 'mismatch'; reason: string }
)

/** One for each message of a round. Throws FvmUnsupported. */
export type FvmReplay = (round: Round, requester: Requester) => Promise<ReplayVerdict[]>

function difference(own: AppliedMessage, receipt: MessageReceipt): string | undefined {
  if (own.exitCode !== receipt.exitCode) return `ends with exit code ${own.exitCode}, and not ${receipt.exitCode}`
  if (own.gasUsed !== receipt.gasUsed) return `uses ${own.gasUsed} gas, and not ${receipt.gasUsed}`
  return equals(own.returned, receipt.returned) ? undefined : 'returns other data than its receipt has'
}

export function createReplay(
  chain: SendingChain,
  fvm: Fvm,
  environments: Environments,
  prefetch: FvmPrefetcher,
): FvmReplay {
  const replays = chain.cache.namespace<ReplayVerdict[]>('fvm-replay')

  async function replay(round: Round, requester: Requester): Promise<ReplayVerdict[]> {
    const before = { ...round, child: round.tipset }
    const [messages, receipts, environment, ...manifests] = await Promise.all([
      readExecutedMessages(chain.node, round),
      chain.receipts.of(round),
      environments.of(round),
      manifestAfter(chain, before),
      manifestAfter(chain, round),
    ])
    if (!messages.length) return []
    if (manifests[0] !== manifests[1]) throw new FvmUnsupported("follows a network upgrade's migration")
    const state = await fvm.stateAfter(before)
    const run = await state.run({
      block: { ...environment, baseFee: BigInt(round.tipset.baseFee) },
      messages: messages.map(signedStep),
      wants: { traces: true },
      requester,
      prefetch: () => prefetch(state, before, expectedOf(messages, environment.chainId)),
    })
    const version = await environment.networkVersion()

    // After a message whose changes are not known, any other may differ for that reason.
    let isStateKnown = true
    return run.messages.map((own, at): ReplayVerdict => {
      const { cid } = messages[at] as (typeof messages)[number]
      if (own.kind === 'skipped') {
        isStateKnown &&= !own.reason
        return { cid, kind: 'skipped', reason: own.reason ?? "is a storage provider's message" }
      }
      const differs = difference(own, receipts[at] as MessageReceipt)
      if (!differs) return { cid, kind: 'exact', trace: own.trace }
      const isExplained = own.usedStaleActor || !isStateKnown
      isStateKnown = false
      if (isExplained)
        return { cid, kind: 'skipped', reason: 'uses state that rewards, cron or a skipped message changed' }
      fvm.standDown(version, `differed from the chain: message ${cid} ${differs}`)
      return { cid, kind: 'mismatch', reason: differs }
    })
  }

  return (round, requester) => replays.get(round.tipset.hash, () => replay(round, requester))
}
