import type { SendingChain } from '../chain/index.ts'
import { toFilecoinAddress } from '../codec/address.ts'
import type { ExecutionTrace } from '../codec/execution-trace.ts'
import { EXIT } from '../codec/fvm.ts'
import { max } from '../codec/gas.ts'
import { BLOCK_GAS_LIMIT, callFields, type Message } from '../codec/message.ts'
import type { Round } from '../codec/tipset.ts'
import type { Evm } from '../evm/index.ts'
import { exited, type Outcome } from '../evm/outcome.ts'
import type { Call } from '../evm/session.ts'
import { SIGNATURE_GAS } from '../evm/upstream-calls.ts'
import { absentOn, estimateFailure, isFault, NodeError } from '../filecoin/errors.ts'

/** A contract passes on at most 63/64 of its gas, so it must hold this much for a callee to get `gas`. */
export const toPassOn = (gas: bigint, levels = 1): bigint => (gas * 64n ** BigInt(levels)) / 63n ** BigInt(levels) + 1n

/** What a frame must hold beyond what it uses. At worst its neediest call comes last. */
function reserveOf(frame: ExecutionTrace): { used: bigint; reserve: bigint } {
  const subcalls = frame.subcalls.map(reserveOf)
  return {
    used: subcalls.reduce((sum, { used }) => sum + used, BigInt(frame.charges.gas)),
    reserve: subcalls.reduce((most, { used, reserve }) => max(most, toPassOn(used + reserve) - used), 0n),
  }
}

/** A limit that is enough for a traced message, unless its code looks at how much gas it has. */
const needOf = (gasUsed: bigint, trace: ExecutionTrace | undefined): bigint =>
  gasUsed + (trace ? reserveOf(trace).reserve : 0n)

/** From a transfer's gas to a block's, this many halvings of the ratio end within 4%. */
const MAX_TRIALS = 8

/** The least limit from `guess` up that is found to work, for a call that works with a block's worth of gas. */
export async function search(guess: bigint, run: (gasLimit: bigint) => Promise<Outcome>): Promise<bigint> {
  const works = async (limit: number) => !(await run(BigInt(limit))).exitCode
  if (guess >= BLOCK_GAS_LIMIT || (await works(Number(guess)))) return guess
  let [tooLittle, enough] = [Number(guess), Number(BLOCK_GAS_LIMIT)]
  for (let trial = 0; trial < MAX_TRIALS; trial++) {
    const middle = Math.round(Math.sqrt(tooLittle * enough))
    if (await works(middle)) enough = middle
    else tooLittle = middle
  }
  return BigInt(enough)
}

/** The node first applies the sender's pooled messages, up to the one that has the nonce of ours. */
const AFTER_ALL_PENDING = BigInt(Number.MAX_SAFE_INTEGER)
/** The margin in GasEstimateMessageGas, in percent, unless the node's operator has changed it. */
const NODE_MARGIN = 125n

/** The node's own run at its head: the gas used, a failure, or undefined for a sender that it cannot run. */
type HeadRun = bigint | Outcome | undefined

function failureIn(error: NodeError): Outcome | undefined {
  const failure = estimateFailure(error)
  if (!failure) throw error
  const { exitCode, revertData } = failure
  // Forest and older versions of Lotus do not pass the revert data on, so another run must get it.
  const needsAnotherRun = exitCode === EXIT.senderInvalid || (exitCode === EXIT.reverted && !revertData)
  return needsAnotherRun ? undefined : exited(exitCode, revertData)
}

/**
 * Runs a call after the head's messages and its sender's pending ones, with a block's worth of gas. It is the
 * cheapest bounded run that a node offers, but it tells only what was used, which deep calls need more than.
 */
export async function runAtHead(
  { node, network }: SendingChain,
  call: Call,
  nonce = AFTER_ALL_PENDING,
): Promise<HeadRun> {
  const { prefix } = await network()
  const message: Message = {
    ...callFields(call.to, call.input, prefix),
    from: toFilecoinAddress(call.from, prefix),
    nonce,
    value: call.value,
    gasLimit: 0n,
    gasFeeCap: 0n,
    gasPremium: 0n,
  }
  try {
    return await node.call('GasEstimateGasLimit', message, []).catch(async (error: unknown) => {
      if (!isFault(error, 'unsupported')) throw error
      const { gasLimit } = await node.call('GasEstimateMessageGas', message, [])
      return (gasLimit * 100n + NODE_MARGIN - 1n) / NODE_MARGIN
    })
  } catch (error) {
    if (error instanceof NodeError) return failureIn(error)
    throw error
  }
}

/** The gas that a signed message uses, and a limit at which it gets that far. */
interface Measured {
  used: bigint
  need: bigint
}

/** What is known of a call before it is measured. */
interface Known {
  isFromAccount: boolean
  ends: boolean
  ignoresGas: boolean
}

/** What putting a message on chain costs, which StateCall leaves out. */
const inclusionGas = ({ input }: Call) => 670_000n + 1300n * BigInt(input.length) + SIGNATURE_GAS

/** Traces a call on the node, at the state after a round. Undefined where the node has no route for it. */
export function createMeasurer(chain: SendingChain, evm: Evm) {
  async function bounded(call: Call, round: Round, { ignoresGas }: Known): Promise<Measured | Outcome> {
    const run = await evm.compute(call, round, BLOCK_GAS_LIMIT - SIGNATURE_GAS)
    if (run.exitCode) return run
    const traced = needOf(run.gasUsed, run.trace.frame)
    const need = ignoresGas ? traced : await search(traced, (gasLimit) => evm.compute(call, round, gasLimit))
    return { used: run.gasUsed + SIGNATURE_GAS, need: need + SIGNATURE_GAS }
  }

  async function unbounded(call: Call, round: Round): Promise<Measured | Outcome | undefined> {
    const run = await evm.stateCall(call, round)
    if (!run || run.exitCode) return run
    const used = run.gasUsed + inclusionGas(call)
    return used > BLOCK_GAS_LIMIT ? exited(EXIT.outOfGas) : { used, need: needOf(used, run.trace.frame) }
  }

  return async (call: Call, round: Round, known: Known): Promise<Measured | Outcome | undefined> => {
    if (known.isFromAccount) {
      const measured = await bounded(call, round, known).catch(absentOn('unsupported'))
      if (measured) return measured
    } else if (!chain.settings.stateCall && (await evm.canCompute())) {
      return undefined
    }
    return known.ends || chain.settings.stateCall ? unbounded(call, round) : undefined
  }
}
