import { blockHash } from '../../codec/dialect.ts'
import type { Round } from '../../codec/tipset.ts'
import { overrideBlock } from '../../evm/overrides.ts'
import { type Identified, type SimulatedBlock, toSimulatedBlock, withHash } from './block.ts'
import { type BlockRequest, checkBlockGas, checkFunds, planBlocks, validate } from './plan.ts'
import type { BlockToRun, Simulator } from './simulators.ts'

export interface Simulation {
  blockStateCalls: readonly BlockRequest[]
  traceTransfers?: boolean | undefined
  validation?: boolean | undefined
  returnFullTransactions?: boolean | undefined
}

/** About what describing a call takes, and each byte of its data. */
const WORK = { call: 1000, log: 150, byte: 0.2 }

/** Runs blocks of calls after a round, each on the state that the last one left. */
export async function simulate(
  { base, budget, runBlock }: Simulator,
  round: Round,
  blockDelay: number,
  { blockStateCalls, validation = false, traceTransfers = false, returnFullTransactions = false }: Simulation,
): Promise<SimulatedBlock[]> {
  const blocks: SimulatedBlock[] = []
  const hashAt = async (number: bigint) => blocks[Number(number - base.number) - 1]?.hash ?? base.hashAt(number)
  let block = { ...base, baseFee: 0n }

  for (const planned of planBlocks(blockStateCalls, base, BigInt(blockDelay))) {
    const { number, time: timestamp, blockOverrides, stateOverrides, calls = [] } = planned
    // As in Geth, an overridden fee recipient and gas limit carry over.
    const { coinbase, gasLimit } = block
    const baseFee = validation ? BigInt(round.child.baseFee) : 0n
    block = overrideBlock({ ...base, number, timestamp, baseFee, coinbase, gasLimit, hashAt }, blockOverrides)

    const check: BlockToRun['check'] = (call, sender) =>
      validation ? validate(call, sender, block) : checkFunds(call, sender, call.value)
    const simulated = await runBlock({ block, stateOverrides, calls, validation, traceTransfers, check })
    if (validation) checkBlockGas(simulated, block.gasLimit)

    const identified: Identified[] = []
    for (const each of simulated) {
      const { call, output, logs } = each
      budget.hold(output.length * 3)
      await budget.pause(WORK.call + logs.length * WORK.log + (call.input.length + output.length) * WORK.byte)
      identified.push(withHash(each, block))
    }
    const position = {
      base: round.tipset,
      parentHash: blocks.at(-1)?.hash ?? blockHash(round),
      block,
      prevRandao: blockOverrides?.prevRandao,
      fullTransactions: returnFullTransactions,
    }
    blocks.push(await toSimulatedBlock(position, identified, budget))
  }
  return blocks
}
