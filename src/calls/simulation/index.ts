import { type Hex, word } from '../../codec/bytes.ts'
import { blockHash } from '../../codec/dialect.ts'
import { effectiveTip } from '../../codec/gas.ts'
import { keccakHex } from '../../codec/hash.ts'
import type { Round } from '../../codec/tipset.ts'
import type { Hooks } from '../../evm/hooks.ts'
import { openSession, type Session } from '../../evm/session.ts'
import type { JournaledState } from '../../evm/state.ts'
import { type Identified, identify, type SimulatedBlock, toSimulatedBlock } from './block.ts'
import { type BlockRequest, checkFunds, feeCapOf, planBlocks, type SimulatedCall, tipOf, validate } from './plan.ts'

export interface Simulation {
  blockStateCalls: readonly BlockRequest[]
  traceTransfers?: boolean | undefined
  validation?: boolean | undefined
  returnFullTransactions?: boolean | undefined
}

/** ERC-7528's address for a chain's own coin. */
const NATIVE_COIN: Hex = `0x${'e'.repeat(40)}`
const TRANSFER = keccakHex(new TextEncoder().encode('Transfer(address,address,uint256)'))
/** About what describing a call takes, and each byte of its data. */
const WORK = { call: 1000, log: 150, byte: 0.2 }

const loggingTransfers = (state: JournaledState): Hooks => ({
  transfer: (from, to, value) =>
    state.log({ address: NATIVE_COIN, topics: [TRANSFER, word(BigInt(from)), word(BigInt(to))], data: word(value) }),
})

async function simulateCall(
  session: Session,
  call: SimulatedCall,
  { validation, traceTransfers }: Simulation,
): Promise<Identified> {
  const { state, block, budget } = session
  const sender = await state.account(call.from)
  if (validation) validate(call, sender, block.baseFee)
  checkFunds(sender, call.value)
  const premium = effectiveTip({ gasPremium: tipOf(call), gasFeeCap: feeCapOf(call) }, block.baseFee)
  const {
    exitCode,
    output,
    innerOutOfGas = false,
    gasUsed,
    logs,
  } = await session.simulate({ ...call, premium }, traceTransfers ? loggingTransfers(state) : {})
  budget.hold(output.length * 3)
  budget.work(WORK.call + logs.length * WORK.log + (call.input.length + output.length) * WORK.byte)
  await budget.pause()
  const nonce = call.nonce ?? sender.nonce
  const gasPrice = block.baseFee + premium
  return identify({ exitCode, output, innerOutOfGas, gasUsed, logs, call, nonce, gasPrice }, block.chainId)
}

/** Runs blocks of calls after a round, each on the state that the last one left. Throws FallbackToNode. */
export async function simulate(
  start: Session,
  round: Round,
  blockDelay: number,
  simulation: Simulation,
): Promise<SimulatedBlock[]> {
  const blocks: SimulatedBlock[] = []
  const hashAt = async (number: bigint) =>
    blocks[Number(number - start.block.number) - 1]?.hash ?? start.block.hashAt(number)
  const baseFee = simulation.validation ? BigInt(round.child.baseFee) : 0n

  for (const planned of planBlocks(simulation.blockStateCalls, start.block, BigInt(blockDelay))) {
    const { number, time, blockOverrides, stateOverrides, calls = [] } = planned
    // As in Geth, an overridden fee recipient and gas limit carry over.
    const {
      miner = start.block.coinbase,
      gasLimit = start.block.gasLimit,
      hash = blockHash(round),
    } = blocks.at(-1) ?? {}
    const block = {
      ...start.block,
      number,
      timestamp: time,
      baseFee,
      coinbase: miner,
      gasLimit: BigInt(gasLimit),
      hashAt,
    }
    const session = await openSession({ ...start, block }, { state: stateOverrides, block: blockOverrides })
    const simulated = []
    for (const call of calls) simulated.push(await simulateCall(session, call, simulation))
    const position = {
      base: round.tipset,
      parentHash: hash,
      block: session.block,
      prevRandao: blockOverrides?.prevRandao,
      fullTransactions: simulation.returnFullTransactions ?? false,
    }
    blocks.push(await toSimulatedBlock(position, simulated, session.budget))
  }
  return blocks
}
