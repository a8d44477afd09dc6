// The interpreter's frames as a tree of calls.

import { quantity, toBigInt, toHex } from '../codec/bytes.ts'
import type { Budget } from '../evm/budget.ts'
import type { Hooks } from '../evm/hooks.ts'
import { isActorCaller } from '../evm/precompiles/index.ts'
import { type CallFrame, isCreate } from './call-frame.ts'

/** About what a frame takes, in the tree and in the answer, besides its data. */
const FRAME_BYTES = 1000

export interface FrameRecorder {
  hooks: Hooks
  /** The outermost frames: one, unless the message is to a built-in actor, of whose calls only contracts' are seen. */
  tops: CallFrame[]
}

const toGas = (gas: number) => quantity(Number.isFinite(gas) ? Math.floor(gas) : 0)

/** Builds the same tree that the FVM's trace gives, with upper bounds for the gas used. */
export function recordFrames(budget: Budget): FrameRecorder {
  const open: CallFrame[] = []
  const paid = new Set<CallFrame | undefined>()
  const tops: CallFrame[] = []

  const hooks: Hooks = {
    enter({ kind, from, to, value, input, gas, isPrecompile }) {
      budget.hold(FRAME_BYTES + 2 * input.length)
      const frame: CallFrame = {
        type: kind,
        from,
        to,
        value: quantity(value),
        input: toHex(input),
        output: '0x',
        gas: toGas(gas),
        gasUsed: '0x0',
        ownGas: '0x0',
        exitCode: 0,
        calls: [],
        ...(isPrecompile && { isPrecompile }),
      }
      const siblings = open.at(-1)?.calls ?? tops
      siblings.push(frame)
      open.push(frame)
    },
    exit({ exitCode, output, gasUsed }) {
      budget.hold(2 * output.length)
      const frame = open.pop() as CallFrame
      const ownGas = frame.calls.reduce((own, call) => own - (call.isPrecompile ? 0 : Number(call.gasUsed)), gasUsed)
      Object.assign(frame, { exitCode, output: toHex(output), gasUsed: toGas(gasUsed), ownGas: toGas(ownGas) })
      if (exitCode && isCreate(frame)) delete frame.to
      const isPayment = frame.type === 'CALL' && frame.value !== '0x0' && !exitCode
      if (isPayment && !paid.has(frame)) frame.isUnreached = true
      // The FVM's trace shows a native message, and not the precompile that sent it, whose output begins with its exit code.
      const message = frame.isPrecompile && frame.calls[0]
      if (!message) return
      message.exitCode ||= Number(toBigInt(output.subarray(0, 32)))
      open.at(-1)?.calls.splice(-1, 1, message)
    },
    transfer: () => paid.add(open.at(-1)),
    log() {
      const frame = open.at(-1) as CallFrame
      frame.logs ??= []
      frame.logs.push(frame.calls.length)
    },
  }
  return { hooks, tops }
}

/** Whether the FVM makes no send for a call, given the next one that it did make. */
function leavesNoSend(call: CallFrame, next: CallFrame | undefined): boolean {
  if (call.isPrecompile) return call.exitCode !== 0 || (call.value === '0x0' && !isActorCaller(call.to))
  return call.type === 'DELEGATECALL' && (next?.type !== 'DELEGATECALL' || next.to !== call.to)
}

/**
 * The FVM's frames, with the interpreter's calls to precompiles and to addresses without code put in. Those run on
 * their caller's gas, and so have none of their own.
 */
export function withInternalCalls(traced: CallFrame, recorded: readonly CallFrame[]): CallFrame {
  function merge(frame: CallFrame, unmatched: CallFrame[]): CallFrame {
    const own = unmatched[0]?.to === frame.to ? unmatched.shift() : undefined
    if (!frame.isNative) return own?.calls.length ? mergeContract(frame, own) : frame
    // The interpreter does not enter a built-in actor, but runs the contracts that it calls, unless it failed.
    const inner = own ? [...own.calls] : unmatched
    return frame.exitCode ? frame : { ...frame, calls: frame.calls.map((call) => merge(call, inner)) }
  }

  function mergeContract(frame: CallFrame, own: CallFrame): CallFrame {
    let matched = 0
    const calls = own.calls.map((call): CallFrame => {
      const next = frame.calls[matched]
      if (leavesNoSend(call, next)) return { ...call, gas: '0x0', gasUsed: '0x0', ownGas: '0x0' }
      matched++
      return next ? merge(next, [call]) : call
    })
    return matched === frame.calls.length ? { ...frame, calls, ...(own.logs && { logs: own.logs }) } : frame
  }

  return merge(traced, [...recorded])
}
