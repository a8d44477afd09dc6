// The interpreter's route. It answers only while a call is far from every limit on Filecoin gas.

import type { SendingChain } from '../chain/index.ts'
import { SIGNATURE } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import { type ReadListeners, sourceOf } from '../evm/account.ts'
import { createBudget } from '../evm/budget.ts'
import type { BlockEnvironment, Environments } from '../evm/environment.ts'
import type { Outcome } from '../evm/outcome.ts'
import { InterpreterFallback } from '../evm/outcome.ts'
import type { Overrides } from '../evm/overrides.ts'
import { type BlockContext, type Executed, openSession, type Session } from '../evm/session.ts'
import { createJournaledState } from '../evm/state.ts'
import type { Task } from '../limits/index.ts'
import { toPassOn, withMargin } from './gas-search.ts'
import { callsOf } from './messages.ts'
import type { CallQuery, CallRoute, EstimateQuery } from './route.ts'

export interface SessionOptions extends ReadListeners {
  /** In place of the round's own. */
  block?: BlockEnvironment
}

export interface Interpreter extends Required<Pick<CallRoute, 'call' | 'estimate'>> {
  /** What a run in a round needs, besides its state. */
  prepare(round: Round, task: Task): Promise<Omit<BlockContext, 'state'>>
  session(round: Round, task: Task, overrides?: Overrides, options?: SessionOptions): Promise<Session>
  /** Runs a call as it would be sent: with real fees, and after what is pending. */
  dryRun(request: EstimateQuery): Promise<Executed>
}

/** A limit that is sure to be enough for a run. */
export const upperBoundOf = ({ gasUsed, maxDepth }: Executed): bigint => toPassOn(gasUsed, maxDepth)

/** The block that a transaction is estimated in: the one after the head, or else the round's own. */
export async function blockOfEstimate(
  { network }: SendingChain,
  environments: Environments,
  { round, pending }: EstimateQuery,
): Promise<BlockEnvironment> {
  if (!pending) return { ...(await environments.of(round)), baseFee: BigInt(round.tipset.baseFee) }
  const [head, { blockDelay }] = await Promise.all([headBlockOf(environments, round), network()])
  return { ...head, number: head.number + 1n, timestamp: head.timestamp + BigInt(blockDelay) }
}

/** The block in which the head's messages will be executed. */
export async function headBlockOf(
  environments: Environments,
  { child: head, tipset }: Round,
): Promise<BlockEnvironment> {
  const block = await environments.of({ height: head.height, tipset: head, child: head })
  // The state has not been migrated yet if the head is an upgrade's first tipset.
  return { ...block, baseFee: BigInt(head.baseFee), networkVersion: () => environments.versionAt(tipset) }
}

export function createInterpreter(
  chain: SendingChain,
  environments: Environments,
  runPrecompile: (round: Round, index: number, input: Uint8Array) => Promise<Outcome>,
): Interpreter {
  const prepare = async (round: Round, task: Task) => ({
    block: await environments.of(round),
    budget: createBudget(chain, task),
    runPrecompile: (index: number, input: Uint8Array) => runPrecompile(round, index, input),
  })

  async function session(round: Round, task: Task, overrides: Overrides = {}, options: SessionOptions = {}) {
    const { block, budget, runPrecompile } = await prepare(round, task)
    const source = sourceOf(chain, round, options)
    const state = createJournaledState(source, budget)
    return openSession({ state, block: options.block ?? block, budget, runPrecompile }, overrides)
  }

  async function afterPending({ round, pending, task }: EstimateQuery): Promise<Session> {
    if (!pending) return session(round, task)
    const [block, included] = await Promise.all([headBlockOf(environments, round), chain.mempool.inTipset(round.child)])
    if (pending.pooled.some(({ signature }) => signature.type !== SIGNATURE.delegated))
      throw new InterpreterFallback('follows native messages that are not executed yet')
    const started = await session(round, task, {}, { block })
    for (const call of callsOf([...included, ...pending.pooled], block.chainId)) {
      await started.run(call).catch((error: unknown) => {
        if (!(error instanceof InterpreterFallback)) throw error
        throw new InterpreterFallback(`follows a transaction that is not executed yet, and that ${error.message}`)
      })
      started.budget.renew()
    }
    return started
  }

  async function dryRun(request: EstimateQuery) {
    const [before, block] = await Promise.all([afterPending(request), blockOfEstimate(chain, environments, request)])
    return (await openSession({ ...before, block }, request.overrides)).run(request.call)
  }

  return {
    prepare,
    session,
    dryRun,
    call: async ({ call, round, overrides, task }: CallQuery) => (await session(round, task, overrides)).run(call),
    async estimate(request) {
      const run = await dryRun(request)
      if (run.exitCode) return { kind: 'failed', outcome: run }
      return { kind: 'limit', gas: withMargin(upperBoundOf(run), chain.settings.gasMargin) }
    },
  }
}
