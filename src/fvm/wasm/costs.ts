// What a function costs in stack and in gas. Both are rules of consensus, so each oddity of the FVM's counting is kept.

import { OP, TYPE, type WasmInstruction } from './binary.ts'

export interface FunctionType {
  params: number
  results: number
}

export interface FunctionTypes {
  ofFunction(index: number): FunctionType
  ofType(index: number): FunctionType
}

const FRAME_SLOTS = 2

/** The most values that a function has on its operand stack, with two for its frame. */
export function stackHeight(code: readonly WasmInstruction[], own: FunctionType, signatures: FunctionTypes): number {
  const blocks = [{ base: 0, results: own.results, branchValues: own.results, isUnreachable: false }]
  const block = (depth = 0) => blocks[blocks.length - 1 - depth] as (typeof blocks)[number]
  let height = FRAME_SLOTS
  let most = 0

  function pop(count: number) {
    if (height !== block().base) height -= count
  }

  function leave(values: number) {
    pop(values)
    block().isUnreachable = true
  }

  function apply({ params, results }: FunctionType) {
    pop(params)
    height += results
  }

  for (const { opcode, argument, pops, pushes } of code) {
    if (!block().isUnreachable) most = Math.max(most, height)
    if (opcode === OP.if || opcode === OP.callIndirect) pop(1)
    switch (opcode) {
      case OP.block:
      case OP.loop:
      case OP.if: {
        const results = argument === TYPE.none ? 0 : 1
        blocks.push({ base: height, results, branchValues: opcode === OP.loop ? 0 : results, isUnreachable: false })
        break
      }
      case OP.end:
        height = block().base + block().results
        blocks.pop()
        break
      case OP.unreachable:
        leave(0)
        break
      case OP.br:
      case OP.brTable:
        leave(block(argument).branchValues)
        break
      case OP.return:
        leave(own.results)
        break
      case OP.brIf:
        pop(block(argument).branchValues)
        apply({ params: 1, results: block(argument).branchValues })
        break
      case OP.call:
        apply(signatures.ofFunction(argument))
        break
      case OP.callIndirect:
        apply(signatures.ofType(argument))
        break
      default:
        apply({ params: pops, results: pushes })
    }
  }
  return most
}

interface MeteredRun {
  start: number
  cost: number
}

/**
 * Splits a function into runs of instructions that are executed together unless one traps. Gives each run's whole
 * cost by the index of its first instruction, where it is paid.
 */
export function meteredRuns(code: readonly WasmInstruction[], costOf: (index: number) => number): Map<number, number> {
  const costs = new Map<number, number>()
  const blocks: { run: MeteredRun; isLoop: boolean; outermostExit: number }[] = []
  const top = () => blocks.at(-1) as (typeof blocks)[number]
  const open = (start: number, isLoop = false) =>
    blocks.push({ run: { start, cost: 0 }, isLoop, outermostExit: blocks.length })

  function endRun(index: number) {
    const { run } = top()
    const outer = blocks.at(-2)?.run
    top().run = { start: index + 1, cost: 0 }
    if (outer?.start === run.start) outer.cost += run.cost
    else if (run.cost) costs.set(run.start, run.cost)
  }

  function branch(index: number, depths: readonly number[]) {
    endRun(index)
    for (const depth of depths) {
      const target = blocks.length - 1 - depth
      if (!blocks[target]?.isLoop) top().outermostExit = Math.min(top().outermostExit, target)
    }
  }

  function close(index: number) {
    endRun(index)
    const { outermostExit } = top()
    blocks.pop()
    if (!blocks.length) return
    top().outermostExit = Math.min(top().outermostExit, outermostExit)
    if (outermostExit < blocks.length) endRun(index)
  }

  open(0)
  for (const [index, { opcode, argument, targets }] of code.entries()) {
    top().run.cost += costOf(index)
    if (opcode === OP.block) open(top().run.start)
    else if (opcode === OP.loop || opcode === OP.if) open(index + 1, opcode === OP.loop)
    else if (opcode === OP.else) endRun(index)
    else if (opcode === OP.end) close(index)
    else if (opcode === OP.br || opcode === OP.brIf) branch(index, [argument])
    // The FVM overlooks the default target.
    else if (opcode === OP.brTable) branch(index, targets)
    else if (opcode === OP.return) branch(index, [blocks.length - 1])
  }
  return costs
}
