import { chunk, mapAsync } from 'es-toolkit'
import type { FvmReplay, ReplayVerdict } from '../calls/replay.ts'
import { noteReason } from '../calls/route.ts'
import type { TraceChain } from '../chain/index.ts'
import { decodeContractState } from '../codec/actor-state.ts'
import { fromHex, type Hex, toHex } from '../codec/bytes.ts'
import { type Cid, isContentOf } from '../codec/cid.ts'
import { type InvocationResult, isImplicit } from '../codec/execution-trace.ts'
import type { Execution } from '../codec/receipt.ts'
import { hasMessages, isNullRound, type Round, type Tipset } from '../codec/tipset.ts'
import { absentOn, type EntryFilter, isFault, NodeError, orNextRoute, traceTipset } from '../filecoin/index.ts'
import { createLimiter, type Requester, SHARED } from '../limits/index.ts'
import { jsonFormat } from '../store/index.ts'
import { CODE, ignore, LimitError, lookUpAll, RpcError } from '../support/index.ts'
import type { CallFrame, Reward } from './call-frame.ts'
import { hidesOrderOfEvents, NATIVE_CODE_HEX, withObservations } from './decode.ts'
import { createOutlines, type Detail } from './outlines.ts'
import { deriveRewards, isReward, toReward } from './rewards.ts'
import { type NewContract, type TopCall, translateTrace, unnamedCallees } from './translate.ts'

/** So many replays share a request. */
const REPLAYS_AT_ONCE = 64
/** In a quota that counts calls, so many replays weigh as much as reading a tipset. */
const REPLAYS_PER_TIPSET = 24

/** The node's two ways to the FVM's traces, each with a bound on the work that it is given at once. */
function createNodeTracer({ node, cache, runtime, settings: { traceConcurrency } }: TraceChain) {
  const computing = createLimiter(runtime, traceConcurrency)
  const replaying = createLimiter(runtime, traceConcurrency)
  const replays = cache.namespace<InvocationResult>('replay')
  const oversized = cache.namespace<true>('oversized')

  return {
    /** A trace that is more than the node will send is not asked for again, as the node makes all of it each time. */
    async compute(tipset: Tipset, wanted: EntryFilter, requester?: Requester): Promise<InvocationResult[]> {
      if (oversized.peek(tipset.hash)) throw new NodeError('too-large', 'StateCompute')
      try {
        return await computing.run(() => traceTipset(node.as(requester), tipset, wanted), requester)
      } catch (error) {
        if (isFault(error, 'too-large')) oversized.put(tipset.hash, true)
        throw error
      }
    },

    /** One request after another, so that one block cannot fill the queue and none is begun after a failure. */
    async replay(
      { hash, key }: Tipset,
      executions: readonly Execution[],
      requester?: Requester,
    ): Promise<InvocationResult[]> {
      const one = ({ cid }: Execution) => replays.get(`${hash}:${cid}`, () => node.call('StateReplay', key, cid))
      const invocations: InvocationResult[] = []
      for (const part of chunk(executions, REPLAYS_AT_ONCE))
        invocations.push(...(await replaying.run(() => Promise.all(part.map(one)), requester)))
      return invocations
    },
  }
}

const RETURN = 0xf3
const MAX_GUESSES = 16

/** Most constructors return the part of themselves that follows their RETURN, and the CID tells which part. */
function cutFromInitcode(initcode: Uint8Array, { cid, size }: { cid: Cid; size: number }): Uint8Array | undefined {
  let at = initcode.indexOf(RETURN)
  for (let guess = 0; at >= 0 && guess < MAX_GUESSES; guess++, at = initcode.indexOf(RETURN, at + 1)) {
    // Solidity puts an INVALID between the two.
    const code = [at + 2, at + 1]
      .map((start) => initcode.subarray(start, start + size))
      .find((part) => isContentOf(cid, part))
    if (code) return code
  }
  return undefined
}

/** The code that a constructor left. It may be unknown if a later failure took the contract back: the node stores none. */
async function readCreatedCode(
  { node, actors, readObject }: TraceChain,
  { frame, body: { writtenCode, observed }, isUndone }: NewContract,
  round: Round,
): Promise<Hex | undefined> {
  if (observed?.writtenCode) return toHex(observed.writtenCode)
  if (writtenCode) {
    if (!writtenCode.size) return '0x'
    const known = cutFromInitcode(fromHex(frame.input), writtenCode)
    const code = known ?? (await node.call('ChainFindObj', writtenCode.cid).catch(absentOn('missing')))
    if (code) return toHex(code)
  }
  if (isUndone) return undefined
  // A contract that has destroyed itself since still names its code.
  const actor = await actors.get(frame.to as Hex, round)
  if (!actor) throw new NodeError('missing', 'StateGetActor', { cause: `no actor for the new contract ${frame.to}` })
  const { bytecode } = decodeContractState(await readObject(actor.head))
  const isReplaced = writtenCode && writtenCode.cid !== bytecode
  return isReplaced ? undefined : toHex(await readObject(bytecode))
}

/** For `.catch`: where the FVM cannot run a block, or a request may not do that much, the node's trace has to do. */
function noVerdicts(error: unknown): ReplayVerdict[] {
  if (!(error instanceof LimitError)) noteReason({}, error)
  return []
}

/** An executed transaction with its tree of calls. */
export interface TracedTransaction {
  execution: Execution
  frame: CallFrame
}

export interface TreeQuery {
  detail: Detail
  /** Its share of the node's quota pays for a block that has not been traced yet. */
  requester: Requester
  /** Only the first so many transactions are wanted. */
  count?: number | undefined
  /** The block's rewards will be asked for next. */
  needsRewards?: boolean
}

export interface Trees {
  /** The frames of a message that ran in `round`, or that ran after it and was not kept. */
  translate(
    invocation: Pick<InvocationResult, 'receipt' | 'frame'>,
    shown: TopCall,
    round: Round,
    isKept?: boolean,
  ): Promise<CallFrame>
  /** The same with each frame's `send`, and without the code that constructors left. */
  withSends(invocation: Pick<InvocationResult, 'receipt' | 'frame'>, shown: TopCall, round: Round): Promise<CallFrame>
  ofBlock(round: Round, query: TreeQuery): Promise<TracedTransaction[]>
  ofTransaction(round: Round, execution: Execution, detail?: Detail): Promise<TracedTransaction>
  /** One for each block of the tipset. */
  rewards(round: Round): Promise<Reward[]>
  /** The FVM's own trace of one transaction. */
  invocation(round: Round, execution: Execution, requester: Requester): Promise<InvocationResult>
  /** Those of the rewards and cron. Throws where the node does not trace a whole tipset. */
  implicit(round: Round, requester: Requester): Promise<InvocationResult[]>
  /** The FVM's own traces: all that ran before the tipset's closing cron, or else the transactions up to one. */
  invocations(round: Round, lastIndex: number): Promise<{ entries: InvocationResult[]; hasImplicit: boolean }>
}

type Source = { kind: 'whole' | 'outlines'; frames: readonly (CallFrame | null)[] }

const hasRun = (round: Round) => round.height > 0 && !isNullRound(round)

/** A tipset is traced whole where StateCompute gives it. Otherwise a message is replayed if its outline is not enough. */
export function createTrees(chain: TraceChain, replayInFvm: FvmReplay): Trees {
  const { node, cache, translations } = chain
  const outlines = createOutlines(chain)
  const sources = createNodeTracer(chain)
  const shared = <T>(name: string) => cache.namespace<T>(name, { share: { format: jsonFormat(), costly: true } })
  const tipsets = shared<{ frames: CallFrame[]; rewards: Reward[] }>('traces')
  const messages = shared<CallFrame>('trace')
  // Under a bare hash, an earlier release may have stored all that was minted.
  const derivedRewards = shared<Reward[]>('rewards')
  const admitted = cache.namespace<true>('admitted')
  const rawTipsets = cache.namespace<InvocationResult[]>('invocations')

  async function toFrames(invocation: InvocationResult, shown: TopCall, round: Round, keepsSends = false) {
    const callees = invocation.frame ? unnamedCallees(invocation.frame) : []
    const addresses = await lookUpAll(callees, (callee) => chain.actors.ethereumAddress(callee, round))
    return translateTrace(invocation, shown, addresses, keepsSends)
  }

  async function framesAndCodes(invocation: InvocationResult, shown: TopCall, round: Round, isKept: boolean) {
    const { top, newContracts } = await toFrames(invocation, shown, round)
    const codes = await mapAsync(newContracts, async (contract) => {
      const code = await readCreatedCode(chain, isKept ? contract : { ...contract, isUndone: true }, round)
      // Lotus shows this for every creation.
      contract.frame.output = code ?? NATIVE_CODE_HEX
      return code
    })
    return { top, lacksCode: codes.includes(undefined) }
  }

  /** Where the node's trace of a mined message leaves something open, the gateway's FVM runs it again. */
  async function translate(invocation: InvocationResult, shown: TopCall, round: Round, isKept = true) {
    const { cid, frame } = invocation
    const { top, lacksCode } = await framesAndCodes(invocation, shown, round, isKept)
    if (!isKept || !frame || !(lacksCode || hidesOrderOfEvents(frame))) return top
    const verdict = (await replayInFvm(round, SHARED).catch(noVerdicts)).find((each) => each.cid === cid)
    if (verdict?.kind !== 'exact') return top
    const observed = { ...invocation, frame: withObservations(frame, verdict.trace) }
    return (await framesAndCodes(observed, shown, round, isKept)).top
  }

  async function translateTipset(round: Round, requester: Requester, given?: InvocationResult[]) {
    const [entries, { executions }] = await Promise.all([
      given ?? sources.compute(round.tipset, ({ from, to }) => !isImplicit(from) || isReward(from, to), requester),
      translations.of(round, requester),
    ])
    const byCid = new Map(entries.map((entry) => [entry.cid, entry]))
    const frames = executions.map(async ({ cid, transaction }) => {
      const invocation = byCid.get(cid)
      if (!invocation) throw new NodeError('unavailable', 'StateCompute', { cause: `it has no trace of ${cid}` })
      return translate(invocation, transaction, round)
    })
    const payments = entries.filter(({ message }) => isReward(message.from, message.to))
    return { frames: await Promise.all(frames), rewards: payments.map(toReward) }
  }

  const computed = (round: Round, requester?: Requester) =>
    tipsets.get(round.tipset.hash, (all) => translateTipset(round, all), requester).catch(orNextRoute)

  const idOf = ({ tipset }: Round, { cid }: Execution) => `${tipset.hash}:${cid}`

  /** Not for rewards or cron: Lotus fails with a panic when it is asked to replay one of those. */
  async function replayed(round: Round, executions: readonly Execution[], requester?: Requester) {
    const stored = await Promise.all(executions.map((execution) => messages.find(idOf(round, execution))))
    const lacking = executions.filter((_, at) => !stored[at])
    if (requester && lacking.length) await node.admit(requester, Math.ceil(lacking.length / REPLAYS_PER_TIPSET))
    const invocations = await sources.replay(round.tipset, lacking, requester)
    const frames = executions.map(async (execution, at) => {
      const invocation = invocations[lacking.indexOf(execution)] as InvocationResult
      return (
        stored[at] ?? messages.get(idOf(round, execution), () => translate(invocation, execution.transaction, round))
      )
    })
    return Promise.all(frames)
  }

  /** What one execution of the tipset gives: whole trees, or outlines, or nothing. */
  async function sourceOf(round: Round, requester?: Requester): Promise<Source> {
    const whole = await computed(round, requester)
    return whole ? { kind: 'whole', frames: whole.frames } : { kind: 'outlines', frames: await outlines.read(round) }
  }

  async function traced(round: Round, source: Source, executions: readonly Execution[], query: Partial<TreeQuery>) {
    const { detail = 'logs', requester } = query
    const given = executions.map(({ transaction }) => source.frames[Number(transaction.transactionIndex)] ?? undefined)
    const frames = source.kind === 'whole' ? given : await outlines.sufficient(round, executions, given, detail)
    const rest = await replayed(
      round,
      executions.filter((_, at) => !frames[at]),
      requester,
    )
    return executions.map((execution, at) => ({ execution, frame: frames[at] ?? (rest.shift() as CallFrame) }))
  }

  async function admit({ tipset }: Round, requester: Requester) {
    if (!admitted.peek(tipset.hash)) await node.admit(requester)
  }

  function untilLastCron({ tipset }: Round, requester?: Requester) {
    // An implicit message's nonce is its epoch.
    const wanted: EntryFilter = ({ from, to, nonce }) =>
      !isImplicit(from) || isReward(from, to) || nonce !== tipset.height
    return rawTipsets.get(tipset.hash, (all) => sources.compute(tipset, wanted, all), requester).catch(orNextRoute)
  }

  async function rewards(round: Round) {
    if (!hasRun(round)) return []
    const whole = await computed(round)
    if (whole) return whole.rewards
    // Without the node's trace, they follow from a state that the head does not have yet.
    if (round.child.projection)
      throw new RpcError(CODE.unavailable, "the pending block's rewards take a Filecoin node with StateCompute")
    return derivedRewards.get(`paid:${round.tipset.hash}`, () => deriveRewards(chain, round))
  }

  const readAhead = (round: Round, { detail, needsRewards, requester }: TreeQuery) =>
    Promise.all([detail === 'logs' && chain.logs.of(round, undefined, requester), needsRewards && rewards(round)])

  return {
    translate,
    rewards,
    withSends: async (invocation: InvocationResult, shown, round) =>
      (await toFrames(invocation, shown, round, true)).top,

    async ofBlock(round, query) {
      if (!hasMessages(round)) return []
      await admit(round, query.requester)
      const sourcing = sourceOf(round, query.requester)
      // Read from then on, these share the requests for the contracts' code. Whoever needs them meets any failure again.
      const readingAhead = sourcing.then(() => readAhead(round, query)).catch(ignore)
      const [source, { executions }] = await Promise.all([sourcing, translations.of(round, query.requester)])
      admitted.put(round.tipset.hash, true)
      const transactions = await traced(round, source, executions.slice(0, query.count), query)
      await readingAhead
      return transactions
    },

    async ofTransaction(round, execution, detail = 'logs') {
      const [one] = await traced(round, await sourceOf(round), [execution], { detail })
      return one as TracedTransaction
    },

    async invocation(round, execution, requester) {
      const whole = (await untilLastCron(round, requester))?.find(({ cid }) => cid === execution.cid)
      return whole ?? ((await sources.replay(round.tipset, [execution], requester))[0] as InvocationResult)
    },

    async implicit(round, requester) {
      await admit(round, requester)
      admitted.put(round.tipset.hash, true)
      const entries = await sources.compute(round.tipset, () => true, requester)
      await tipsets.get(round.tipset.hash, (all) => translateTipset(round, all, entries), requester)
      return entries.filter(({ message }) => isImplicit(message.from))
    },

    async invocations(round, lastIndex) {
      const whole = await untilLastCron(round)
      if (whole) return { entries: whole, hasImplicit: true }
      const executions = (await translations.of(round)).executions.slice(0, lastIndex + 1)
      return { entries: await sources.replay(round.tipset, executions), hasImplicit: false }
    },
  }
}
