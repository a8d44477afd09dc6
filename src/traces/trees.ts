import pLimit from 'p-limit'
import type { TraceChain } from '../chain/index.ts'
import { decodeContractState } from '../codec/actor-state.ts'
import { fromHex, type Hex, toHex } from '../codec/bytes.ts'
import { type Cid, isContentOf } from '../codec/cid.ts'
import { type InvocationResult, isImplicit } from '../codec/execution-trace.ts'
import type { Execution } from '../codec/receipt.ts'
import { hasMessages, isNullRound, type Round, type Tipset } from '../codec/tipset.ts'
import {
  absentOn,
  type EntryFilter,
  isFault,
  NodeError,
  orNextRoute,
  replayMessage,
  traceTipset,
} from '../filecoin/index.ts'
import { jsonFormat } from '../store/format.ts'
import { createSharedLimit, lookUpAll } from '../support/index.ts'
import type { CallFrame, Reward } from './call-frame.ts'
import { NATIVE_CODE_HEX } from './decode.ts'
import { deriveRewards, isReward, toReward } from './rewards.ts'
import { type NewContract, type TopCall, translateTrace, unnamedCallees } from './translate.ts'

/** The node's two ways to trace, each with a bound on the work that it is given at once. */
function createNodeTracer({ node, cache, settings: { traceConcurrency } }: TraceChain) {
  const computing = createSharedLimit(traceConcurrency)
  const replaying = createSharedLimit(traceConcurrency)
  const replays = cache.namespace<InvocationResult>('replay')
  const oversized = cache.namespace<true>('oversized')

  return {
    /** A trace that is more than the node will send is not asked for again, as the node makes all of it each time. */
    async compute(tipset: Tipset, wanted: EntryFilter): Promise<InvocationResult[]> {
      if (oversized.peek(tipset.hash)) throw new NodeError('too-large', 'StateCompute')
      try {
        return await computing(() => traceTipset(node, tipset, wanted))
      } catch (error) {
        if (isFault(error, 'too-large')) oversized.put(tipset.hash, true)
        throw error
      }
    },

    replay: ({ hash, key }: Tipset, cid: Cid) =>
      replays.get(`${hash}:${cid}`, () => replaying(() => replayMessage(node, key, cid))),

    /** Maps a few at a time, so that one request cannot fill the queue, and begins no more after a failure. */
    async inTurn<T, R>(items: readonly T[], each: (item: T) => Promise<R>): Promise<R[]> {
      const own = pLimit(traceConcurrency)
      try {
        return await own.map(items, each)
      } finally {
        own.clearQueue()
      }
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

/**
 * The code that a constructor left. The node stores none for a contract that a later failure took back, and if it
 * cannot be told either, Lotus's stand-in is kept.
 */
async function readCreatedCode(
  { node, actors, readObject }: TraceChain,
  { frame, body: { writtenCode }, isUndone }: NewContract,
  round: Round,
): Promise<Hex> {
  if (writtenCode) {
    if (!writtenCode.size) return '0x'
    const known = cutFromInitcode(fromHex(frame.input), writtenCode)
    const code = known ?? (await node.call('ChainFindObj', writtenCode.cid).catch(absentOn('missing')))
    if (code) return toHex(code)
  }
  if (isUndone) return NATIVE_CODE_HEX
  // A contract that has destroyed itself since still names its code.
  const actor = await actors.get(frame.to as Hex, round)
  if (!actor) throw new NodeError('missing', 'StateGetActor', { cause: `no actor for the new contract ${frame.to}` })
  const { bytecode } = decodeContractState(await readObject(actor.head))
  const isReplaced = writtenCode && writtenCode.cid !== bytecode
  return isReplaced ? NATIVE_CODE_HEX : toHex(await readObject(bytecode))
}

/** An executed transaction with its tree of calls. */
export interface TracedTransaction {
  execution: Execution
  frame: CallFrame
}

export type Trees = ReturnType<typeof createTrees>

const hasRun = (round: Round) => round.height > 0 && !isNullRound(round)

/** A tipset is traced whole where StateCompute gives it. Otherwise each message is replayed when it is asked for. */
export function createTrees(chain: TraceChain) {
  const { cache, translations } = chain
  const sources = createNodeTracer(chain)
  const shared = <T>(name: string) => cache.namespace<T>(name, { share: { format: jsonFormat(), costly: true } })
  const tipsets = shared<{ frames: CallFrame[]; rewards: Reward[] }>('traces')
  const messages = shared<CallFrame>('trace')
  // Under a bare hash, an earlier release may have stored all that was minted.
  const derivedRewards = shared<Reward[]>('rewards')
  const rawTipsets = cache.namespace<InvocationResult[]>('invocations')

  /** The frames of a message that ran in `round`, or that ran after it and was not kept. */
  async function translate(invocation: InvocationResult, shown: TopCall, round: Round, isKept = true) {
    const callees = invocation.frame ? unnamedCallees(invocation.frame) : []
    const addresses = await lookUpAll(callees, (callee) => chain.actors.ethereumAddress(callee, round))
    const { top, newContracts } = translateTrace(invocation, shown, addresses)
    await Promise.all(
      newContracts.map(async (contract) => {
        contract.frame.output = await readCreatedCode(chain, isKept ? contract : { ...contract, isUndone: true }, round)
      }),
    )
    return top
  }

  async function translateTipset(round: Round) {
    const [entries, { executions }] = await Promise.all([
      sources.compute(round.tipset, ({ from, to }) => !isImplicit(from) || isReward(from, to)),
      translations.of(round),
    ])
    const byCid = new Map(entries.map((entry) => [entry.cid, entry]))
    const frames = executions.map(async ({ cid, transaction }) => {
      const invocation = byCid.get(cid)
      if (!invocation) throw new NodeError('unavailable', 'StateCompute', { cause: `it has no trace of ${cid}` })
      return translate(invocation, transaction, round)
    })
    const rewards = entries.filter(({ message }) => isImplicit(message.from))
    return { frames: await Promise.all(frames), rewards: rewards.map(toReward) }
  }

  const computed = (round: Round) => tipsets.get(round.tipset.hash, () => translateTipset(round)).catch(orNextRoute)

  /** Not for rewards or cron: Lotus fails with a panic when it is asked to replay one of those. */
  const replayed = (round: Round, { cid, transaction }: Execution) =>
    messages.get(`${round.tipset.hash}:${cid}`, async () =>
      translate(await sources.replay(round.tipset, cid), transaction, round),
    )

  return {
    translate,

    /** A round's transactions, or the first `count` of them. */
    async ofBlock(round: Round, count?: number): Promise<TracedTransaction[]> {
      if (!hasMessages(round)) return []
      const [whole, translation] = await Promise.all([computed(round), translations.of(round)])
      const executions = translation.executions.slice(0, count)
      if (whole) return executions.map((execution, at) => ({ execution, frame: whole.frames[at] as CallFrame }))
      return sources.inTurn(executions, async (execution) => ({
        execution,
        frame: await replayed(round, execution),
      }))
    },

    async ofTransaction(round: Round, execution: Execution): Promise<TracedTransaction> {
      const frame = (await computed(round))?.frames[Number(execution.transaction.transactionIndex)]
      return { execution, frame: frame ?? (await replayed(round, execution)) }
    },

    /** One for each block of the tipset. */
    async rewards(round: Round): Promise<Reward[]> {
      if (!hasRun(round)) return []
      return (
        (await computed(round))?.rewards ??
        derivedRewards.get(`paid:${round.tipset.hash}`, () => deriveRewards(chain, round))
      )
    },

    /** The FVM's own traces: all that ran before the tipset's closing cron, or else the transactions up to one. */
    async invocations(round: Round, lastIndex: number): Promise<{ entries: InvocationResult[]; hasImplicit: boolean }> {
      const { tipset } = round
      // An implicit message's nonce is its epoch.
      const isNotLastCron: EntryFilter = ({ from, to, nonce }) =>
        !isImplicit(from) || isReward(from, to) || nonce !== tipset.height
      const whole = await rawTipsets.get(tipset.hash, () => sources.compute(tipset, isNotLastCron)).catch(orNextRoute)
      if (whole) return { entries: whole, hasImplicit: true }
      const executions = (await translations.of(round)).executions.slice(0, lastIndex + 1)
      return { entries: await sources.inTurn(executions, ({ cid }) => sources.replay(tipset, cid)), hasImplicit: false }
    },
  }
}
