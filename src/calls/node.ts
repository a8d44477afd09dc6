// The node's routes. Each keeps to a gas limit, and none takes overrides.

import { z } from 'zod'
import type { SendingChain } from '../chain/index.ts'
import { toFilecoinAddress, unmaskId, ZERO_ADDRESS } from '../codec/address.ts'
import { EMPTY } from '../codec/bytes.ts'
import { CborLink, decodeCbor, unwrapPayload } from '../codec/cbor.ts'
import { isContentOf } from '../codec/cid.ts'
import type { ExecutionTrace, InvocationResult } from '../codec/execution-trace.ts'
import { EXIT, METHOD } from '../codec/fvm.ts'
import { max, min } from '../codec/gas.ts'
import { BLOCK_GAS_LIMIT, type Message } from '../codec/message.ts'
import { createdAddress } from '../codec/receipt.ts'
import { isNullRound } from '../codec/tipset.ts'
import { canSend, sourceOf } from '../evm/account.ts'
import type { Environments } from '../evm/environment.ts'
import { exited, type Outcome } from '../evm/outcome.ts'
import type { Call } from '../evm/session.ts'
import { callMessage, computeMessages, estimateFailure, isFault, NodeError } from '../filecoin/index.ts'
import { findLimit, type Trial, toPassOn, withMargin } from './gas-search.ts'
import type { Interpreter } from './interpreter.ts'
import { messageOfCall, UNKNOWN_BYTES } from './messages.ts'
import {
  type CallQuery,
  type CallRoute,
  type Estimate,
  type EstimateQuery,
  NodeUnsupported,
  type TracedCall,
} from './route.ts'

const GAS_PER_STORED_BYTE = 1300n
/** What storing a signature would add. StateCompute runs a message without one. */
const SIGNATURE_GAS = 69n * GAS_PER_STORED_BYTE
const UNKNOWN_GAS = BigInt(UNKNOWN_BYTES) * GAS_PER_STORED_BYTE

/** What putting a message on chain costs, which the node leaves out for StateCall and for a contract as sender. */
const inclusionAllowance = ({ input }: Call) => 670_000n + GAS_PER_STORED_BYTE * BigInt(input.length) + SIGNATURE_GAS

/** The margin in a node's estimates, in percent, unless its operator has changed it. */
const NODE_MARGIN = 125n
const withoutMargin = (gasLimit: bigint) => (gasLimit * 100n + NODE_MARGIN - 1n) / NODE_MARGIN

/** The node first applies the sender's pooled messages, up to the one that has the nonce of ours. */
const AFTER_ALL_PENDING = BigInt(Number.MAX_SAFE_INTEGER)

/** Up to this depth what the calls keep back is at most 14%, and is bounded without a trace. */
const SHALLOW = 8

/** Whether a frame ran out of gas, or reverted straight after a call that did. */
const endsOutOfGas = (frame: ExecutionTrace | undefined): boolean =>
  frame?.exitCode === EXIT.outOfGas || (frame?.exitCode === EXIT.reverted && endsOutOfGas(frame.subcalls.at(-1)))

/** A frame, and all that are under it. */
export const sendsOf = (frame: ExecutionTrace | undefined): ExecutionTrace[] =>
  frame ? [frame, ...frame.subcalls.flatMap(sendsOf)] : []

/** What a frame must hold beyond what it uses. At worst its neediest call comes last. */
function reserveOf(frame: ExecutionTrace): { used: bigint; reserve: bigint } {
  const subcalls = frame.subcalls.map(reserveOf)
  return {
    used: subcalls.reduce((sum, { used }) => sum + used, BigInt(frame.charges.gas)),
    reserve: subcalls.reduce((most, { used, reserve }) => max(most, toPassOn(used + reserve) - used), 0n),
  }
}

type NodeRun = TracedCall & Trial & { trace: InvocationResult }

function toRun(trace: InvocationResult, unchargedGas: bigint): NodeRun {
  const { receipt, frame, error: backtrace } = trace
  const frames = sendsOf(frame)
  const gasUsed = receipt.gasUsed + unchargedGas
  const measures = {
    gasUsed,
    gasNeeded: gasUsed + UNKNOWN_GAS + (frame ? reserveOf(frame).reserve : 0n),
    sends: { all: frames.length, failed: frames.filter(({ exitCode }) => exitCode).length },
  }
  if (gasUsed > BLOCK_GAS_LIMIT) return { ...exited(EXIT.outOfGas), ...measures, gasUsed: BLOCK_GAS_LIMIT, trace }
  const output = unwrapPayload(receipt.returned) ?? receipt.returned
  const innerOutOfGas = receipt.exitCode === EXIT.reverted && !output.length && endsOutOfGas(frame)
  return { exitCode: receipt.exitCode, output, innerOutOfGas, backtrace, ...measures, trace }
}

/** For `.catch` on the node's call or estimate: how the message ended. */
function failureIn(error: unknown): Outcome {
  const failure = error instanceof NodeError && estimateFailure(error)
  if (!failure) throw error
  const { exitCode, revertData, innerOutOfGas = false, backtrace = '' } = failure
  // Forest's native estimate and older versions of Lotus do not pass the revert data on.
  if (exitCode === EXIT.senderInvalid || (exitCode === EXIT.reverted && !revertData))
    throw new NodeUnsupported('the node is too old to take this sender, or to say why the call failed')
  return { ...exited(exitCode, revertData), innerOutOfGas, backtrace }
}

export interface NodeRoutes {
  /** The node's own eth_call and eth_estimateGas. Both keep to a block's gas for every kind of sender. */
  ethereumApi: CallRoute
  /** What a call uses at the head with a block's gas, for one that the interpreter shows to ignore gas and fees. */
  gasAtHead: CallRoute
  /** On the round's state but in the next block, on a node that is seen to keep to a gas limit. */
  stateCall: CallRoute
  /** In the round's own tipset, whose whole trace comes too. */
  stateCompute: CallRoute
}

export function createNodeRoutes(
  chain: SendingChain,
  { versionAt }: Environments,
  interpreter: Interpreter,
): NodeRoutes {
  const { node, network, actors, readObject, settings } = chain
  const senderOf = async ({ call, round }: CallQuery) => sourceOf(chain, round).account(call.from)
  const toMessage = async (call: Call, nonce: bigint, gasLimit: bigint) =>
    messageOfCall(call, (await network()).prefix, { nonce, gasLimit })

  async function asEthereumCall(request: CallQuery): Promise<Call> {
    const { call } = request
    const from = unmaskId(call.from) === undefined ? call.from : (await senderOf(request)).address
    if (unmaskId(from) === undefined) return { ...call, from }
    throw new NodeUnsupported("the node's Ethereum API takes no sender without an Ethereum address")
  }

  async function ethCall(request: CallQuery): Promise<Outcome> {
    const { round } = request
    if (isNullRound(round)) throw new NodeUnsupported("the node's Ethereum API has no block at a null round")
    const answer = node.as(request.task).call('EthCall', await asEthereumCall(request), round.tipset.hash)
    return answer.then((output) => exited(EXIT.ok, output), failureIn)
  }

  async function ethEstimate(request: EstimateQuery): Promise<Estimate> {
    const { round, pending, call } = request
    // It takes the call's nonce to be 0, and applies the sender's pooled messages up to one with that nonce.
    if (pending?.replaces || pending?.pooled[0]?.message.nonce === 0n)
      throw new NodeUnsupported("the node's eth_estimateGas would not apply the right pending transactions")
    const asked = node
      .as(request.task)
      .call('EthEstimateGas', await asEthereumCall(request), pending ? undefined : round.tipset.hash)
    const [answer, sender] = await Promise.all([asked.catch(failureIn), senderOf(request)])
    if (typeof answer === 'bigint') {
      const uncharged = canSend(sender.kind) ? 0n : inclusionAllowance(call)
      const gas = max(answer + uncharged, withMargin(withoutMargin(answer) + uncharged, settings.gasMargin))
      return { kind: 'limit', gas: min(gas, BLOCK_GAS_LIMIT) }
    }
    // It also fails for a sender without funds for the fee, and for a call that demands more gas than it uses.
    const outcome = pending && canSend(sender.kind) ? await runAtHead(request) : await ethCall(request)
    if (typeof outcome !== 'bigint' && outcome.exitCode) return { kind: 'failed', outcome }
    throw new NodeUnsupported("the node's eth_estimateGas finds no limit for it")
  }

  /** The gas that it uses after what is pending, with no fees and a block's gas, or how it fails. */
  async function runAtHead({ call }: EstimateQuery): Promise<bigint | Outcome> {
    const message = await toMessage(call, call.nonce ?? AFTER_ALL_PENDING, 0n)
    try {
      return await node.call('GasEstimateGasLimit', message, []).catch(async (error: unknown) => {
        if (!isFault(error, 'unsupported')) throw error
        return withoutMargin((await node.call('GasEstimateMessageGas', message, [])).gasLimit)
      })
    } catch (error) {
      return failureIn(error)
    }
  }

  async function estimateAtHead(request: EstimateQuery): Promise<Estimate | undefined> {
    if (!request.pending || !canSend((await senderOf(request)).kind)) return undefined
    const used = await runAtHead(request)
    if (typeof used !== 'bigint') return { kind: 'failed', outcome: used }
    const { exitCode, readsFees, maxDepth } = await interpreter.dryRun(request)
    if (exitCode || readsFees || maxDepth > SHALLOW) return undefined
    const gas = max(withMargin(used, settings.gasMargin), toPassOn(used, maxDepth) + UNKNOWN_GAS)
    return { kind: 'limit', gas: min(gas, BLOCK_GAS_LIMIT) }
  }

  /** An absent sender is first given an actor, by an empty payment from the zero address. */
  async function compute(request: CallQuery & Partial<EstimateQuery>, messages: readonly Message[]) {
    const { call, round, pending } = request
    const first = pending?.pooled.map(({ message }) => message) ?? []
    if ((await senderOf(request)).kind === 'absent') {
      const payment = { from: ZERO_ADDRESS, to: call.from, value: 0n, input: EMPTY }
      const nonce = (await actors.get(ZERO_ADDRESS, round))?.nonce ?? 0n
      first.unshift({ ...(await toMessage(payment, nonce, BLOCK_GAS_LIMIT)), method: METHOD.send })
    }
    const results = await computeMessages(node.as(request.task), pending ? round.child : round.tipset, [
      ...first,
      ...messages,
    ])
    return results.at(-1) as InvocationResult
  }

  async function runByCompute(request: CallQuery & Partial<EstimateQuery>, gasLimit: bigint) {
    const { kind, nonce } = await senderOf(request)
    if (!canSend(kind)) throw new NodeUnsupported("only accounts can send by the node's StateCompute")
    const message = await toMessage(request.call, request.pending?.nonce ?? nonce, gasLimit - SIGNATURE_GAS)
    return toRun(await compute(request, [message]), SIGNATURE_GAS)
  }

  /** The trace does not hold the code, so the deployment runs again with a question for it. */
  async function deployedCode(request: CallQuery, { message, receipt }: InvocationResult): Promise<Uint8Array> {
    const to = toFilecoinAddress(createdAddress(receipt.returned), (await network()).prefix)
    const question = {
      ...message,
      to,
      nonce: message.nonce + 1n,
      value: 0n,
      method: METHOD.evm.getBytecode,
      params: EMPTY,
    }
    const answer = (await compute(request, [message, question])).receipt
    if (answer.exitCode) throw new NodeError('refused', 'StateCompute', { cause: 'the new contract gave no code' })
    const code = decodeCbor(z.nullable(CborLink), answer.returned, 'bytecode link')
    // The node answers null for a block of no bytes.
    return code && !isContentOf(code, EMPTY) ? readObject(code) : EMPTY
  }

  async function runByStateCall({ call, round, task }: CallQuery, gasLimit: bigint) {
    const [message, id, before, after] = await Promise.all([
      toMessage(call, 0n, max(1n, gasLimit - inclusionAllowance(call))),
      actors.idOf(call.from, round),
      versionAt(round.tipset),
      versionAt(round.child),
    ])
    if (before !== after) throw new NodeUnsupported("the node's StateCall cannot run at a network upgrade")
    if (id === undefined) throw new NodeUnsupported("the node's StateCall takes no sender without an actor")
    // The node first applies the next block's messages whose sender is spelled the same.
    const trace = await callMessage(node.as(task), { ...message, from: `${message.from[0]}0${id}` }, round.child.key)
    return inRightBlock(toRun(trace, inclusionAllowance(call)), "the node's StateCall would show it the next one")
  }

  function inRightBlock(run: NodeRun, otherwise: string | false): NodeRun {
    const readsBlock = sendsOf(run.trace.frame).some(({ charges }) => charges.readsEnvironment)
    if (otherwise && readsBlock) throw new NodeUnsupported(`it reads the block, and ${otherwise}`)
    return run
  }

  async function traceByStateCall(request: CallQuery) {
    if (!request.call.to) throw new NodeUnsupported("the node's StateCall does not show a constructor's output")
    return runByStateCall(request, BLOCK_GAS_LIMIT)
  }

  async function traceByCompute(request: CallQuery) {
    const noBlock = isNullRound(request.round) && 'the node has none at a null round'
    const run = inRightBlock(await runByCompute(request, BLOCK_GAS_LIMIT), noBlock)
    return request.call.to || run.exitCode ? run : { ...run, output: await deployedCode(request, run.trace) }
  }

  return {
    ethereumApi: {
      async call(request) {
        const outcome = await ethCall(request)
        if (request.call.to || outcome.exitCode) return outcome
        throw new NodeUnsupported("the node's eth_call does not show a constructor's output")
      },
      estimate: ethEstimate,
    },
    gasAtHead: { estimate: estimateAtHead },
    stateCall: {
      call: traceByStateCall,
      trace: traceByStateCall,
      estimate: async (request) =>
        request.pending ? undefined : findLimit((limit) => runByStateCall(request, limit), settings.gasMargin),
    },
    stateCompute: {
      call: traceByCompute,
      trace: traceByCompute,
      estimate: (request) => findLimit((limit) => runByCompute(request, limit), settings.gasMargin),
    },
  }
}
