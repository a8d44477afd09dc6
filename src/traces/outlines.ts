import { z } from 'zod'
import type { TraceChain } from '../chain/index.ts'
import { decodeContractState } from '../codec/actor-state.ts'
import { unmaskId } from '../codec/address.ts'
import { EMPTY, type Hex, quantity } from '../codec/bytes.ts'
import { CODEC, tryCbor } from '../codec/cbor.ts'
import { EXIT, EXIT_TEXT } from '../codec/fvm.ts'
import { encodeNativeInput } from '../codec/native-call.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn, type EthereumTrace, NodeError } from '../filecoin/index.ts'
import { jsonFormat } from '../store/format.ts'
import { groupBy, lookUpAll } from '../support/index.ts'
import { type CallFrame, errorOf, framesOf, SELECTOR_LENGTH } from './call-frame.ts'

// A node's own trace_block executes a tipset once, but leaves things out: new code, the calls that reached no actor, the
// EVM's private calls, and where logs were emitted. What it gives of a transaction is its outline. That is used
// only where it is shown to lack nothing that was asked for.

/** What a caller reads of a tree: only what Lotus lists, or all of it. */
export type Detail = 'listed' | 'logs'

const TYPES = { call: 'CALL', staticcall: 'STATICCALL', delegatecall: 'DELEGATECALL' } as const

function exitCodeIn(error: string): number {
  const worded = Object.entries(EXIT_TEXT).find(([, { lotus }]) => lotus === error)?.[0]
  return Number(worded ?? /(\d+)\)?$/.exec(error)?.[1])
}

/** Undefined for a transaction that creates an actor, that is not listed, or whose entries we would word otherwise. */
function toOutline(entries: readonly EthereumTrace[], { transaction }: Execution): CallFrame | undefined {
  const path: CallFrame[] = []
  for (const entry of entries) {
    if (!('action' in entry)) return undefined
    const { action, result, error, traceAddress } = entry
    const { callType, ...fields } = action
    const frame: CallFrame = {
      type: TYPES[callType],
      ...fields,
      output: result.output,
      gasUsed: result.gasUsed,
      ownGas: result.gasUsed,
      exitCode: error ? exitCodeIn(error) : 0,
      calls: [],
      ...(unmaskId(action.to) !== undefined && { isNative: true }),
    }
    const depth = traceAddress.length
    const parent = path[depth - 1]
    if (parent ? traceAddress.at(-1) !== parent.calls.length : depth > 0 || path.length > 0) return undefined
    if (errorOf(frame, 'lotus')?.error !== (error || undefined)) return undefined
    parent?.calls.push(frame)
    path.splice(depth, path.length, frame)
    for (const above of path.slice(0, -1)) above.gasUsed = quantity(BigInt(above.gasUsed) + BigInt(frame.ownGas))
  }
  const [top] = path
  return top?.from === transaction.from ? top : undefined
}

const OP = { jumpdest: 0x5b, push0: 0x5f, push32: 0x7f }
/** EXTCODESIZE, EXTCODECOPY, EXTCODEHASH, CREATE, CALL, DELEGATECALL, CREATE2, STATICCALL and SELFDESTRUCT. */
const SENDING = [0x3b, 0x3c, 0x3f, 0xf0, 0xf1, 0xf4, 0xf5, 0xfa, 0xff]
/** STOP, JUMP, RETURN, REVERT and INVALID. Nothing runs from there until a JUMPDEST. */
const ENDING = [0x00, 0x56, 0xf3, 0xfd, 0xfe]

/** Gas cannot show that a contract made no other call: a static call of an absent address costs nothing. Its code can. */
function maySend(code: Uint8Array): boolean {
  let isReachable = true
  for (let at = 0; at < code.length; at++) {
    const op = code[at] as number
    isReachable ||= op === OP.jumpdest
    if (isReachable && SENDING.includes(op)) return true
    if (ENDING.includes(op)) isReachable = false
    if (op > OP.push0 && op <= OP.push32) at += op - OP.push0
  }
  return false
}

/** A multisig's Propose and Approve. No other built-in method sends where it is told, and goes on if that fails. */
const FORWARDING = [2n, 3n].map((method) => encodeNativeInput(method, CODEC.none, EMPTY).slice(0, SELECTOR_LENGTH + 64))

/** Whether built-in actors, and at most the contract at the top, made the listed calls and no others. */
function isWhole(top: CallFrame, { gasUsed }: Execution): boolean {
  const frames = framesOf(top)
  if (top.isNative && FORWARDING.some((start) => top.input.startsWith(start))) return false
  // A charge that could not be paid is listed in full, and could hide the gas of an unlisted call.
  if (frames.some((frame) => frame.exitCode === EXIT.outOfGas || (frame !== top && !frame.isNative))) return false
  // Each charge is rounded up, so the sum is short of the receipt's only if a frame is missing.
  return BigInt(top.gasUsed) >= BigInt(gasUsed)
}

type Tops = readonly (CallFrame | undefined)[]

export interface Outlines {
  /** One for each transaction, or null. None at all if the node has no trace_block, or it fails. */
  read(round: Round): Promise<(CallFrame | null)[]>
  /** Those of the transactions' outlines that lack nothing in that detail. */
  sufficient(round: Round, executions: readonly Execution[], tops: Tops, detail: Detail): Promise<Tops>
}

export function createOutlines({ node, cache, translations, actors, readObject }: TraceChain): Outlines {
  const outlines = cache.namespace<(CallFrame | null)[]>('outlines', { share: { format: jsonFormat(), costly: true } })

  async function ask(round: Round) {
    const [entries, { executions }] = await Promise.all([
      node.call('EthTraceBlock', round.height),
      translations.of(round),
    ])
    if (entries.some(({ blockHash }) => blockHash !== round.tipset.hash))
      throw new NodeError('refused', 'EthTraceBlock', { cause: 'it traced another branch' })
    const byHash = groupBy(entries, ({ transactionHash }) => transactionHash)
    return executions.map((execution) => toOutline(byHash.get(execution.transaction.hash) ?? [], execution) ?? null)
  }

  /** An Ethereum account's state is an empty list. */
  async function sendsNothing(address: Hex, round: Round) {
    const actor = await actors.get(address, round)
    if (!actor) return false
    const state = await readObject(actor.head)
    return Boolean(tryCbor(z.tuple([]), state)) || !maySend(await readObject(decodeContractState(state).bytecode))
  }

  async function read(round: Round) {
    if (round.child.projection) return []
    try {
      return await outlines.get(round.tipset.hash, () => ask(round))
    } catch (error) {
      // Lotus fails the whole block for one message that it cannot show, which replays can.
      if (error instanceof NodeError && error.fault !== 'unavailable') return []
      throw error
    }
  }

  async function sufficient(round: Round, executions: readonly Execution[], tops: Tops, detail: Detail) {
    if (detail === 'listed') return tops
    const whole = tops.map((top, at) => (top && isWhole(top, executions[at] as Execution) ? top : undefined))
    const contracts = whole.flatMap((top) => (top?.to && !top.isNative ? top.to : []))
    const isLeaf = await lookUpAll(contracts, (address) => sendsNothing(address, round).catch(absentOn('missing')))
    return whole.map((top) => (top?.isNative || (top?.to && isLeaf.get(top.to)) ? top : undefined))
  }

  return { read, sufficient }
}
