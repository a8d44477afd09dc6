import { quantity, toHex } from '../../codec/bytes.ts'
import { type CallFrame, isCreate } from '../../codec/trace/frame.ts'
import type { Budget } from '../budget.ts'
import type { Hooks } from '../hooks.ts'

/** About what a frame takes, in the tree and in the answer, besides its data. */
const FRAME_BYTES = 1000

/** Builds from a run in the gateway the same tree that the FVM's trace gives, with EVM gas in it. */
export function recordFrames(budget: Budget): { hooks: Hooks; top(): CallFrame | undefined } {
  const open: CallFrame[] = []
  let top: CallFrame | undefined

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
        gas: quantity(gas),
        gasUsed: '0x0',
        ownGas: '0x0',
        exitCode: 0,
        calls: [],
        ...(isPrecompile && { isPrecompile }),
      }
      top ??= frame
      open.at(-1)?.calls.push(frame)
      open.push(frame)
    },
    exit({ exitCode, output, gasUsed }) {
      budget.hold(2 * output.length)
      const frame = open.pop() as CallFrame
      const ownGas = frame.calls.reduce((own, call) => own - (call.isPrecompile ? 0n : BigInt(call.gasUsed)), gasUsed)
      Object.assign(frame, { exitCode, output: toHex(output), gasUsed: quantity(gasUsed), ownGas: quantity(ownGas) })
      if (exitCode && isCreate(frame)) delete frame.to
    },
    log() {
      const frame = open.at(-1) as CallFrame
      frame.logs ??= []
      frame.logs.push(frame.calls.length)
    },
  }
  return { hooks, top: () => top }
}
