import { z } from 'zod'
import type { TraceChain } from '../chain/index.ts'
import { decodeContractState } from '../codec/actor-state.ts'
import { unmaskId } from '../codec/address.ts'
import { EMPTY, type Hex, quantity } from '../codec/bytes.ts'
import { tryCbor } from '../codec/cbor.ts'
import { EXIT, EXIT_TEXT } from '../codec/fvm.ts'
import type { Execution } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { absentOn, type EthereumTrace, NodeError } from '../filecoin/index.ts'
import { jsonFormat } from '../store/format.ts'
import { groupBy, lookUpAll } from '../support/index.ts'
import { type CallFrame, errorOf } from './call-frame.ts'
import { PLAIN_SEND } from './flat.ts'

// A node's own trace_block executes a tipset once, but leaves things out: new code, the calls that reached no actor, the
// EVM's private calls, and where logs were emitted. What it gives of a transaction is its outline. That is used
// only where it is shown to lack nothing that was asked for.

/** What a caller reads of a tree: only what Lotus lists, or every call with all its gas, or the places of logs too. */
export type Detail = 'listed' | 'calls' | 'logs'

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

function framesOf(top: CallFrame): CallFrame[] {
  const frames = [top]
  for (const frame of frames) frames.push(...frame.calls)
  return frames
}

const OP = { gas: 0x5a, jumpdest: 0x5b, push0: 0x5f, push32: 0x7f, call: 0xf1, staticcall: 0xfa }
/** STOP, JUMP, RETURN, REVERT, INVALID and SELFDESTRUCT. Nothing runs from there until a JUMPDEST. */
const ENDINGS = [0x00, 0x56, 0xf3, 0xfd, 0xfe, 0xff]

/** Whether code may choose the gas of a call. Given too little, that call fails before it is traced, and costs nothing. */
function mayLimitGas(code: Uint8Array): boolean {
  let previous: number | undefined
  let isReachable = true
  for (let at = 0; at < code.length; at++) {
    const op = code[at] as number
    isReachable ||= op === OP.jumpdest
    if (isReachable && (op === OP.call || op === OP.staticcall) && previous !== OP.gas) return true
    if (ENDINGS.includes(op)) isReachable = false
    if (op > OP.push0 && op <= OP.push32) at += op - OP.push0
    previous = op
  }
  return false
}

/** The least that a call costs which has gas enough and yet is not listed: a transfer that lacks the funds. */
const LEAST_HIDDEN_GAS = 6000
/** A trace rounds each charge up. A contract is charged in fractions between system calls, which cost 14,000 each. */
const GAS_PER_ROUNDING = 10_000
/** A call beyond this depth fails for nothing. */
const MAX_FRAMES = 1024

/** Whether the listed frames account for the receipt's gas so closely that no other call can have been made. */
function accountsForGas(top: CallFrame, frames: readonly CallFrame[], { gasUsed }: Execution): boolean {
  // A charge that could not be paid is listed in full.
  if (frames.length >= MAX_FRAMES || frames.some(({ exitCode }) => exitCode === EXIT.outOfGas)) return false
  const excess = Number(top.gasUsed) - Number(gasUsed)
  const contractGas = frames.reduce((sum, { isNative, ownGas }) => sum + (isNative ? 0 : Number(ownGas)), 0)
  return excess >= 0 && contractGas / GAS_PER_ROUNDING - excess < LEAST_HIDDEN_GAS
}

/** Only its gas charges tell a contract's self-destruct from a plain send. */
const mayDestruct = ({ isNative, calls }: CallFrame) => !isNative && calls.at(-1)?.input === PLAIN_SEND.input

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
  async function limitsNoGas(address: Hex, round: Round) {
    const actor = await actors.get(address, round)
    if (!actor) return false
    const state = await readObject(actor.head)
    return !mayLimitGas(tryCbor(z.tuple([]), state) ? EMPTY : await readObject(decodeContractState(state).bytecode))
  }

  async function read(round: Round) {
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

    const whole = executions.map((execution, at) => {
      const top = tops[at]
      if (!top) return undefined
      const frames = framesOf(top)
      const contracts = frames.flatMap(({ isNative, to }) => (isNative || !to ? [] : to))
      if (detail === 'logs' && execution.eventsRoot && contracts.length && frames.length > 1) return undefined
      return accountsForGas(top, frames, execution) && !frames.some(mayDestruct) ? { top, contracts } : undefined
    })
    const contracts = whole.flatMap((tree) => tree?.contracts ?? [])
    const isSafe = await lookUpAll(contracts, (address) => limitsNoGas(address, round).catch(absentOn('missing')))
    return whole.map((tree) => (tree?.contracts.every((address) => isSafe.get(address)) ? tree.top : undefined))
  }

  return { read, sufficient }
}
