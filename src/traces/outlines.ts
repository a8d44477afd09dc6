// A node's own trace_block executes a tipset once, but leaves things out: new code, the calls that reached no actor, the
// EVM's private calls, and where logs were emitted. What it gives of a transaction is its outline. That is used
// only where it is shown to lack nothing that was asked for.

import { z } from 'zod'
import type { TraceChain } from '../chain/index.ts'
import { decodeContractState } from '../codec/actor-state.ts'
import { unmaskId } from '../codec/address.ts'
import { EMPTY, fromHex, type Hex, quantity, toHex } from '../codec/bytes.ts'
import { tryCbor } from '../codec/cbor.ts'
import { EXIT, EXIT_TEXT } from '../codec/fvm.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn, type EthereumTrace, NodeError } from '../filecoin/index.ts'
import { SHARED } from '../limits/index.ts'
import { jsonFormat } from '../store/index.ts'
import { groupBy, lookUpAll } from '../support/index.ts'
import { boundCalls, type CallBound } from './call-bound.ts'
import {
  type CallFrame,
  errorOf,
  framesOf,
  isCreate,
  keptFrames,
  nativeMethodOf,
  SELECTOR_LENGTH,
} from './call-frame.ts'
import { NATIVE_CODE_HEX } from './decode.ts'
import { unstarted } from './translate.ts'

/** What a caller reads of a tree: only what Lotus lists, all of its calls, or also where its logs were emitted. */
export type Detail = 'listed' | 'calls' | 'logs'

type Tops = readonly (CallFrame | undefined)[]

export interface Outlines {
  /** One for each transaction, or null. None at all if the node has no trace_block, or it fails. */
  read(round: Round): Promise<(CallFrame | null)[]>
  /** Those of the transactions' outlines that lack nothing in that detail, with the code of their new contracts. */
  sufficient(round: Round, executions: readonly Execution[], tops: Tops, detail: Detail): Promise<Tops>
}

const TYPES = { call: 'CALL', staticcall: 'STATICCALL', delegatecall: 'DELEGATECALL' } as const
/** A message that ends so has reached no actor, and Lotus lists nothing of it. */
const UNSTARTED: number[] = [EXIT.senderInvalid, EXIT.senderStateInvalid, EXIT.invalidReceiver]
/**
 * A multisig's Propose and Approve, if an account or a contract calls them. No other built-in method sends where it is
 * told, and goes on if that fails.
 */
const FORWARDING: unknown[] = [2n, 3n]
/** In the scheduler's units: bounding the calls of one contract. */
const BOUNDING_WORK = 10_000

function exitCodeIn(error: string): number {
  const worded = Object.entries(EXIT_TEXT).find(([, { lotus }]) => lotus === error)?.[0]
  return Number(worded ?? /(\d+)\)?$/.exec(error)?.[1])
}

function toFrame(entry: Extract<EthereumTrace, { type: string }>, parent: CallFrame | undefined): CallFrame {
  const { from, gas, value } = entry.action
  const { gasUsed } = entry.result
  const exitCode = entry.error ? exitCodeIn(entry.error) : 0
  const frame = { from, gas, value, gasUsed, ownGas: gasUsed, exitCode, calls: [] }
  if (entry.type === 'create') {
    const { address: to, code: output } = entry.result
    const isNative = to ? unmaskId(to) !== undefined : entry.action.init === NATIVE_CODE_HEX
    return {
      type: 'CREATE',
      ...frame,
      input: entry.action.init,
      output,
      ...(to && { to }),
      ...(isNative && { isNative }),
    }
  }
  const { callType, to, input } = entry.action
  const call: CallFrame = { type: TYPES[callType], ...frame, to, input, output: entry.result.output }
  if (callType === 'delegatecall' && parent) call.value = parent.value
  if (unmaskId(to) !== undefined) call.isNative = true
  return call
}

/** Undefined for a transaction whose entries are missing, or that we would word otherwise. */
function toOutline(entries: readonly EthereumTrace[], execution: Execution): CallFrame | undefined {
  const { transaction, exitCode, gasUsed } = execution
  if (!entries.length && UNSTARTED.includes(exitCode))
    return unstarted(transaction, { exitCode, gasUsed: BigInt(gasUsed) })
  const path: CallFrame[] = []
  for (const entry of entries) {
    if (!('type' in entry)) return undefined
    const depth = entry.traceAddress.length
    const parent = path[depth - 1]
    const isInOrder = parent ? entry.traceAddress.at(-1) === parent.calls.length : !depth && !path.length
    const frame = toFrame(entry, parent)
    if (!isInOrder || errorOf(frame, 'lotus')?.error !== (entry.error || undefined)) return undefined
    parent?.calls.push(frame)
    path.splice(depth, path.length, frame)
    for (const above of path.slice(0, -1)) above.gasUsed = quantity(BigInt(above.gasUsed) + BigInt(frame.ownGas))
  }
  const [top] = path
  return top?.from === transaction.from ? top : undefined
}

const isNewContract = (frame: CallFrame) => isCreate(frame) && !frame.isNative && !frame.exitCode

/** Whether only the contracts' code remains to be checked, for calls that the outline does not show. */
function maySuffice(top: CallFrame, { transaction, exitCode, eventsRoot }: Execution, detail: Detail): boolean {
  const frames = framesOf(top)
  // The state has no code for a creation that was undone.
  const kept = exitCode ? [] : keptFrames(top)
  if (frames.some((frame) => isNewContract(frame) && !kept.includes(frame))) return false
  if (detail === 'listed') return true
  if (detail === 'logs' && eventsRoot && top.calls.length && frames.some(({ isNative }) => !isNative)) return false
  // Lotus tells neither CREATE2 from CREATE, nor a creation's whole gas. For a deployment, the transaction tells both.
  if (frames.some((frame) => isCreate(frame) && (frame !== top || transaction.to || frame.isNative))) return false
  const chosenCalls = frames.filter((frame) => frame === top || unmaskId(frame.from) === undefined)
  if (chosenCalls.some((frame) => FORWARDING.includes(nativeMethodOf(frame)))) return false
  // A charge that could not be paid is listed in full, and could hide the gas of an unlisted call.
  if (frames.some((frame) => frame.exitCode === EXIT.outOfGas)) return false
  // A tree never shows more gas used than a frame's limit. Old epochs' traces have no limits.
  return frames.slice(1).every(({ gas, gasUsed }) => gas === '0x0' || BigInt(gasUsed) <= BigInt(gas))
}

export function createOutlines({ node, cache, scheduler, translations, actors, readObject }: TraceChain): Outlines {
  const outlines = cache.namespace<(CallFrame | null)[]>('outlines', { share: { format: jsonFormat(), costly: true } })
  const bounds = cache.namespace<CallBound>('call-bound')

  async function ask(round: Round) {
    const [entries, { executions }] = await Promise.all([
      node.call('EthTraceBlock', round.height),
      translations.of(round),
    ])
    if (entries.some(({ blockHash }) => blockHash !== round.tipset.hash))
      throw new NodeError('refused', 'EthTraceBlock', { cause: 'it traced another branch' })
    const byHash = groupBy(entries, ({ transactionHash }) => transactionHash)
    const listed = executions.map(({ transaction }) => byHash.get(transaction.hash) ?? [])
    const createdIn = (own: EthereumTrace[]) =>
      own.flatMap((entry) => ('type' in entry && entry.type === 'create' && entry.result.address) || [])
    const lastCreated = new Map(listed.flatMap((own, at) => createdIn(own).map((address) => [address, at])))
    return executions.map((execution, at) => {
      const top = toOutline(listed[at] ?? [], execution)
      // Code is read after the tipset, where a later transaction may have put another contract at the same address.
      const isReplaced = top && framesOf(top).some(({ to }) => to && (lastCreated.get(to) ?? at) > at)
      return top && !isReplaced ? top : null
    })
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

  /** An Ethereum account's state is an empty list. A contract that has destroyed itself still names its code. */
  async function codeAt(address: Hex, round: Round): Promise<{ id: string; code: Uint8Array } | undefined> {
    const actor = await actors.get(address, round)
    if (!actor) return undefined
    const state = await readObject(actor.head)
    if (tryCbor(z.tuple([]), state)) return { id: '', code: EMPTY }
    const { bytecode } = decodeContractState(state)
    return { id: bytecode, code: await readObject(bytecode) }
  }

  async function bound(code: Uint8Array, input: Hex) {
    await scheduler.pace(SHARED, BOUNDING_WORK)
    return boundCalls(code, BigInt(input.padEnd(SELECTOR_LENGTH, '0')))
  }

  async function sufficient(round: Round, executions: readonly Execution[], tops: Tops, detail: Detail) {
    const candidates = tops.map((top, at) =>
      top && maySuffice(top, executions[at] as Execution, detail) ? top : undefined,
    )
    const needsCode = (frame: CallFrame) => isNewContract(frame) || (detail !== 'listed' && !frame.isNative)
    const contracts = candidates.flatMap((top) => (top ? framesOf(top) : [])).filter(needsCode)
    const codes = await lookUpAll(
      contracts.flatMap(({ to }) => to ?? []),
      (address) => codeAt(address, round).catch(absentOn('missing')),
    )

    function boundOf({ type, to, input }: CallFrame) {
      if (type === 'CREATE') return bound(fromHex(input), '0x')
      const [found, selector] = [to && codes.get(to), input.slice(0, SELECTOR_LENGTH) as Hex]
      return found && bounds.get(`${found.id}:${selector}`, () => bound(found.code, selector))
    }

    /** Gas cannot show that a contract made no other call: a static call of an absent address costs nothing. Its code can. */
    async function isWhole(top: CallFrame, { gasUsed }: Execution) {
      // Each charge is rounded up, so the sum is short of the receipt's only if a frame is missing.
      const lacksGas = BigInt(top.gasUsed) < BigInt(gasUsed)
      for (const frame of framesOf(top)) {
        if (frame.isNative && lacksGas) return false
        if (frame.isNative) continue
        const found = await boundOf(frame)
        if (!found || found.calls > frame.calls.length) return false
        // The top frame is given the receipt's gas, so what is missing must be its own.
        const mayHideGas = found.asksForCode || isCreate(frame)
        if (lacksGas && mayHideGas !== (frame === top)) return false
      }
      return true
    }

    function withNewCode(frame: CallFrame): CallFrame {
      const code = isNewContract(frame) && frame.to && codes.get(frame.to)?.code
      return { ...frame, ...(code && { output: toHex(code) }), calls: frame.calls.map(withNewCode) }
    }

    async function complete(top: CallFrame | undefined, execution: Execution) {
      if (!top || UNSTARTED.includes(execution.exitCode)) return top
      const created = framesOf(top).filter(isNewContract)
      if (created.some(({ to }) => !to || !codes.get(to))) return undefined
      if (detail !== 'listed' && !(await isWhole(top, execution))) return undefined
      return created.length ? withNewCode(top) : top
    }

    return Promise.all(executions.map((execution, at) => complete(candidates[at], execution)))
  }

  return { read, sufficient }
}
