import { concatBytes } from '@noble/hashes/utils.js'
import type { SendingChain } from '../../chain/index.ts'
import { toFilecoinAddress } from '../../codec/address.ts'
import { fromHex, type Hex } from '../../codec/bytes.ts'
import type { ExecutionTrace } from '../../codec/execution-trace.ts'
import { EXIT } from '../../codec/fvm.ts'
import { max } from '../../codec/gas.ts'
import { BLOCK_GAS_LIMIT, callFields, type Message } from '../../codec/message.ts'
import { canSend } from '../../evm/account.ts'
import { Obstacle } from '../../evm/fallback.ts'
import { exited, type Outcome } from '../../evm/outcome.ts'
import type { Call } from '../../evm/session.ts'
import { isFault, orNextRoute } from '../../filecoin/index.ts'
import { failureIn, inclusionGas, type NodeCall, type Route } from '../upstream-calls.ts'
import type { EstimateRequest } from './pending.ts'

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
/** The margin in a node's estimates, in percent, unless its operator has changed it. */
const NODE_MARGIN = 125n
const withoutMargin = (gasLimit: bigint) => (gasLimit * 100n + NODE_MARGIN - 1n) / NODE_MARGIN

/** The node's own run at its head: the gas used, a failure, or undefined if another route must tell. */
type HeadRun = bigint | Outcome | undefined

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
  return node
    .call('GasEstimateGasLimit', message, [])
    .catch(async (error: unknown) => {
      if (!isFault(error, 'unsupported')) throw error
      return withoutMargin((await node.call('GasEstimateMessageGas', message, [])).gasLimit)
    })
    .catch(failureIn)
    .catch(orNextRoute)
}

/** The gas that a margin is to be added to, and a limit that is known to be enough. */
export interface Measured {
  gas: bigint
  enough: bigint
}

/** Storing the bytes that a measured message lacks: its fees, and the longer signature of a legacy transaction. */
const ENVELOPE_GAS = 32n * 1300n

export const measured = (gas: bigint, need = gas): Measured => ({ gas, enough: need + ENVELOPE_GAS })

/** What is known of a call before it is measured. */
export interface Known {
  /** Whether it is for the next block. */
  isNext: boolean
  /** What it used at the head, where it succeeded with a block's gas. */
  used: bigint | undefined
  /** The gateway has run it, so more or less gas would not change its course. */
  ignoresGas: boolean
  /** Set once the node has seen it revert with what it uses and the node's margin. */
  demandsMore?: boolean
}

/** The node's estimate fails also for a call that demands more gas than it uses, and for a sender without funds. */
export async function byNodesEstimate(route: Route, request: NodeCall, known: Known) {
  const { isNext, used } = known
  if (!route.estimate) return undefined
  const estimate = await route.estimate(request, isNext)
  if (typeof estimate === 'bigint' && estimate >= (used ?? 0n)) {
    // The node charges a contract nothing for putting its message on chain.
    const uncharged = canSend(request.sender.kind) ? 0n : inclusionGas(request.call)
    return { gas: withoutMargin(estimate) + uncharged, enough: estimate + uncharged }
  }
  known.demandsMore = typeof estimate === 'object' && estimate.exitCode === EXIT.reverted
  const outcome = used === undefined ? await route.call?.(request) : undefined
  if (outcome?.exitCode) return outcome
  throw new Obstacle("the node's eth_estimateGas finds no limit for it")
}

/** What each frame of a trace needs. That limit is then tried, unless the call ignores its gas. */
async function byTrace({ trace, isUnbounded }: Route, request: NodeCall, { used, ignoresGas }: Known) {
  if (!trace) return undefined
  if (isUnbounded && !ignoresGas) throw new Obstacle('the node can try no gas limit')
  const run = await trace(request, BLOCK_GAS_LIMIT)
  if (run.exitCode) return run
  const traced = needOf(run.gasUsed, run.trace.frame)
  const need = ignoresGas ? traced : await search(traced, (gasLimit) => trace(request, gasLimit))
  // The head's messages may have made it dearer.
  return measured(need + max(0n, (used ?? 0n) - run.gasUsed))
}

/** Measures a call by one of the node's routes. Its own estimate applies the pool, and so does not suit an old block. */
export const measure = async (route: Route, request: NodeCall, known: Known): Promise<Measured | Outcome | undefined> =>
  (known.isNext ? await byNodesEstimate(route, request, known) : undefined) ?? byTrace(route, request, known)

/** A constructor that passes its value on in a call with so much gas, and ends in INVALID if that fails. */
function callingWithGas(to: Hex, input: Uint8Array, gas: bigint): Uint8Array {
  const push4 = `63${input.length.toString(16).padStart(8, '0')}`
  // CODECOPY the input, which follows these 57 bytes.
  const copy = `${push4}6039600039`
  const call = `600080${push4}813473${to.slice(2)}67${gas.toString(16).padStart(16, '0')}f1`
  return concatBytes(fromHex(`0x${copy}${call}603757fe5b00`), input)
}

/**
 * lotus-gateway runs no message with a chosen gas limit, but a contract can choose one for its call. So a constructor
 * stands in for the sender. Undefined if it does not fare as the sender did.
 */
export async function byStandInContract(chain: SendingChain, request: EstimateRequest, { used, demandsMore }: Known) {
  const { to, input, nonce } = request
  if (!to || used === undefined) return undefined
  async function run(gas: bigint): Promise<Outcome> {
    const ran = await runAtHead(
      chain,
      { ...request, to: undefined, input: callingWithGas(to as Hex, input, gas) },
      nonce,
    )
    return exited(typeof ran === 'bigint' ? EXIT.ok : EXIT.reverted)
  }
  if ((await run(BLOCK_GAS_LIMIT)).exitCode) return undefined
  const guess = demandsMore ? (used * NODE_MARGIN) / 100n - inclusionGas(request) : used
  const need = await search(max(guess, 1n), run)
  if (demandsMore && need === guess) return undefined
  const limit = need + inclusionGas(request)
  return measured(need === used ? used : limit, limit)
}
