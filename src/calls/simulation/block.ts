import { chunk } from 'es-toolkit'
import { type Block, toHeader, ZERO_HASH } from '../../codec/block.ts'
import { BLOOM_BYTES, bloomOf } from '../../codec/bloom.ts'
import { fromBigInt, type Hex, quantity, toHex, word } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { effectiveTip } from '../../codec/gas.ts'
import { keccakHex } from '../../codec/hash.ts'
import type { Log } from '../../codec/log.ts'
import { encodeTransaction } from '../../codec/raw-transaction.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { Transaction } from '../../codec/transaction.ts'
import type { Budget } from '../../evm/budget.ts'
import type { BlockEnvironment } from '../../evm/environment.ts'
import type { Outcome } from '../../evm/outcome.ts'
import type { EmittedLog } from '../../evm/state.ts'
import { toCallError } from '../errors.ts'
import { feeCapOf, type TransactionArgs, tipOf } from '../route.ts'
import { type Sender, SIMULATION_CODE } from './plan.ts'

/** In the budget's units: describing a call, and adding a log to a bloom. */
const WORK = { call: 100, log: 500 }
const LOGS_PER_STEP = 32

export interface CallResult {
  status: Hex
  returnData: Hex
  gasUsed: Hex
  maxUsedGas: Hex
  logs: Log[]
  error?: { code: number; message: string; data?: Hex }
}

export type SimulatedBlock = Block & { calls: CallResult[] }

export interface Simulated extends Outcome {
  call: TransactionArgs
  /** As it was before the call. */
  sender: Sender
  gasUsed: bigint
  /** A limit to send it with. */
  gasNeeded: bigint
  logs: EmittedLog[]
}

/** ERC-7528's address for a chain's own coin. */
export const TRANSFER_LOGGER: Hex = `0x${'e'.repeat(40)}`

export interface BlockPosition {
  /** The real tipset that the simulation starts from. */
  base: Tipset
  parentHash: Hex
  block: BlockEnvironment
  prevRandao: bigint | undefined
  fullTransactions: boolean
}

type SimulatedLocation = Pick<Log, 'blockHash' | 'blockNumber' | 'blockTimestamp' | 'transactionIndex'>

/** With a signature of zeros, as in Geth. */
const unsigned = ({ call, sender, gasUsed }: Simulated, chainId: bigint) => ({
  type: 2 as const,
  chainId,
  nonce: call.nonce ?? sender.nonce,
  maxFeePerGas: feeCapOf(call) ?? 0n,
  maxPriorityFeePerGas: tipOf(call) ?? 0n,
  gas: call.gas ?? gasUsed,
  to: call.to ?? null,
  value: call.value,
  input: call.input,
  v: 0n,
  r: 0n,
  s: 0n,
})

/** A call with the hash, the size and the gas price of its transaction. */
export type Identified = Simulated & { hash: Hex; size: number; gasPrice: bigint }

export function withHash(simulated: Simulated, { chainId, baseFee }: BlockEnvironment): Identified {
  const tx = unsigned(simulated, chainId)
  const encoded = encodeTransaction(tx)
  const gasPrice = baseFee + effectiveTip({ gasFeeCap: tx.maxFeePerGas, gasPremium: tx.maxPriorityFeePerGas }, baseFee)
  return { ...simulated, hash: keccakHex(encoded), size: encoded.length, gasPrice }
}

function toTransaction(simulated: Identified, chainId: bigint, location: SimulatedLocation): Transaction {
  const tx = unsigned(simulated, chainId)
  return {
    hash: simulated.hash,
    ...location,
    type: quantity(tx.type),
    chainId: quantity(chainId),
    from: simulated.call.from,
    to: tx.to,
    nonce: quantity(tx.nonce),
    value: quantity(tx.value),
    input: toHex(tx.input),
    gas: quantity(tx.gas),
    gasPrice: quantity(simulated.gasPrice),
    maxFeePerGas: quantity(tx.maxFeePerGas),
    maxPriorityFeePerGas: quantity(tx.maxPriorityFeePerGas),
    accessList: [],
    yParity: '0x0',
    v: '0x0',
    r: '0x0',
    s: '0x0',
  }
}

function toCallResult(simulated: Simulated, logs: Log[]): CallResult {
  const [gasUsed, maxUsedGas] = [quantity(simulated.gasUsed), quantity(simulated.gasNeeded)]
  const output = toHex(simulated.output)
  if (!simulated.exitCode) return { status: '0x1', returnData: output, gasUsed, maxUsedGas, logs }
  const { code, message } = toCallError(simulated)
  const error =
    simulated.exitCode === EXIT.reverted ? { code, message, data: output } : { code: SIMULATION_CODE.failed, message }
  return { status: '0x0', returnData: '0x', gasUsed, maxUsedGas, logs, error }
}

/** One call may log 60,000 topics, and each is hashed. As in Geth, the logs of transfers are left out. */
async function bloomInTurns(calls: readonly Simulated[], budget: Budget): Promise<Hex> {
  const all = calls.flatMap(({ logs }) => logs).filter(({ address }) => address !== TRANSFER_LOGGER)
  let bits = 0n
  for (const logs of chunk(all, LOGS_PER_STEP)) {
    bits |= BigInt(bloomOf(logs))
    await budget.pause(logs.length * WORK.log)
  }
  return toHex(fromBigInt(bits, BLOOM_BYTES))
}

/** Only the node can compute roots of state and receipts, so they are zero, and the hash is a digest of the rest. */
export async function toSimulatedBlock(
  position: BlockPosition,
  calls: readonly Identified[],
  budget: Budget,
): Promise<SimulatedBlock> {
  const { base, parentHash, block, prevRandao = 0n, fullTransactions } = position
  const hashes = calls.map(({ hash }) => hash)
  const header = {
    ...toHeader(base, undefined, {
      hashes,
      gasUsed: quantity(calls.reduce((sum, { gasUsed }) => sum + gasUsed, 0n)),
      logsBloom: await bloomInTurns(calls, budget),
      size: calls.reduce((sum, { size }) => sum + size, 0),
    }),
    hash: ZERO_HASH,
    parentHash,
    number: quantity(block.number),
    timestamp: quantity(block.timestamp),
    miner: block.coinbase,
    gasLimit: quantity(block.gasLimit),
    baseFeePerGas: quantity(block.baseFee),
    mixHash: word(prevRandao),
  }
  header.hash = keccakHex(new TextEncoder().encode(JSON.stringify(header)))

  let logCount = 0
  const results: CallResult[] = []
  const transactions: Transaction[] = []
  for (const [index, call] of calls.entries()) {
    const location = {
      blockHash: header.hash,
      blockNumber: header.number,
      blockTimestamp: header.timestamp,
      transactionIndex: quantity(index),
    }
    const logs = call.logs.map((log) => ({
      ...log,
      ...location,
      transactionHash: call.hash,
      logIndex: quantity(logCount++),
      removed: false,
    }))
    results.push(toCallResult(call, logs))
    if (fullTransactions) transactions.push(toTransaction(call, block.chainId, location))
    await budget.pause(WORK.call)
  }
  return { ...header, transactions: fullTransactions ? transactions : hashes, uncles: [], calls: results }
}
