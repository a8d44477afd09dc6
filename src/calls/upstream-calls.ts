import { concatBytes } from '@noble/hashes/utils.js'
import { z } from 'zod'
import type { EvmChain } from '../chain/index.ts'
import { type Prefix, toFilecoinAddress, unmaskId, ZERO_ADDRESS } from '../codec/address.ts'
import { ZERO_HASH } from '../codec/block.ts'
import { EMPTY, fromHex, toHex } from '../codec/bytes.ts'
import { CborLink, decodeCbor, unwrapPayload } from '../codec/cbor.ts'
import { hashToCid, isContentOf } from '../codec/cid.ts'
import type { ExecutionTrace, InvocationResult } from '../codec/execution-trace.ts'
import { EXIT, METHOD } from '../codec/fvm.ts'
import { max } from '../codec/gas.ts'
import { BLOCK_GAS_LIMIT, callFields, type Message } from '../codec/message.ts'
import { createdAddress } from '../codec/receipt.ts'
import { isNullRound, type Round, type Tipset } from '../codec/tipset.ts'
import { type Account, canSend } from '../evm/account.ts'
import { createAddress } from '../evm/create.ts'
import type { Environments } from '../evm/environment.ts'
import { Obstacle } from '../evm/fallback.ts'
import { exited, type Outcome } from '../evm/outcome.ts'
import type { Call } from '../evm/session.ts'
import {
  callMessage,
  computeMessages,
  estimateFailure,
  isFault,
  NodeError,
  readComputation,
} from '../filecoin/index.ts'
import { ignore } from '../support/index.ts'

/** What is not executed yet, and comes before a transaction that is sent now. */
export interface Pending {
  head: Tipset
  /** The sender's messages that follow the head's, in order. */
  pooled: readonly Message[]
  nonce: bigint
  /** Whether the pool holds a message with that nonce. */
  replaces: boolean
}

/** A call for the node, on the state after a round or, with `pending`, after that too. */
export interface NodeCall {
  call: Call
  round: Round
  sender: Account
  pending?: Pending | undefined
}

/** A call that the node has traced. Its gas is a signed message's, and a deployment's output is the address manager's. */
export interface UpstreamRun extends Outcome {
  gasUsed: bigint
  trace: InvocationResult
}

/** One way to run a call on the node, with what it can give. Each member may throw an Obstacle. */
export interface Route {
  /** The outcome alone. */
  call?(request: NodeCall): Promise<Outcome>
  /** A limit, with the node's margin, at which the call succeeds after the round, or with `isNext` after what is pending. */
  estimate?(request: NodeCall, isNext: boolean): Promise<bigint | Outcome>
  trace?(request: NodeCall, gasLimit: bigint): Promise<UpstreamRun>
  /** The code that a traced deployment left. */
  deployedCode?(request: NodeCall, run: UpstreamRun): Promise<Uint8Array>
  /** Why a traced call that looks at its block would not see the round's. */
  wrongBlock?(round: Round): string | undefined
  /** It ignores the gas limit, so an endless call would never return. */
  isUnbounded?: boolean
}

/** What storing a signature would add. StateCompute runs a message without one. */
const SIGNATURE_GAS = 69n * 1300n

/** What putting a message on chain costs, which StateCall leaves out. */
export const inclusionGas = ({ input }: Call) => 670_000n + 1300n * BigInt(input.length) + SIGNATURE_GAS

/** Whether a frame ran out of gas, or reverted straight after a call that did. */
const lacksGas = (frame: ExecutionTrace | undefined): boolean =>
  frame?.exitCode === EXIT.outOfGas || (frame?.exitCode === EXIT.reverted && lacksGas(frame.subcalls.at(-1)))

function toRun(trace: InvocationResult, unchargedGas: bigint): UpstreamRun {
  const { exitCode, returned } = trace.receipt
  const gasUsed = trace.receipt.gasUsed + unchargedGas
  if (gasUsed > BLOCK_GAS_LIMIT) return { ...exited(EXIT.outOfGas), gasUsed: BLOCK_GAS_LIMIT, trace }
  const output = unwrapPayload(returned) ?? returned
  const innerOutOfGas = exitCode === EXIT.reverted && !output.length && lacksGas(trace.frame)
  return { exitCode, output, innerOutOfGas, gasUsed, trace }
}

/** For `.catch` on a call or an estimate: how the message ended, or undefined if another run must tell. */
export function failureIn(error: unknown): Outcome | undefined {
  const failure = error instanceof NodeError && estimateFailure(error)
  if (!failure) throw error
  const { exitCode, revertData, innerOutOfGas = false } = failure
  // Forest's native estimate and older versions of Lotus do not pass the revert data on.
  const needsAnotherRun = exitCode === EXIT.senderInvalid || (exitCode === EXIT.reverted && !revertData)
  return needsAnotherRun ? undefined : { ...exited(exitCode, revertData), innerOutOfGas }
}

const MAX_CODE_BYTES = 24_576
/** How many of the addresses that a constructor would create are looked for in its output. */
const CHECKED_CHILDREN = 32

/**
 * A constructor that reverts with the output of another. It deploys the other's code as a contract and delegates to
 * that, so the code has its true address, sender and value. Only its nonce is one ahead. Any failure ends in INVALID.
 */
function revertingWithOutput(initcode: Uint8Array): Uint8Array {
  const push2 = (value: number) => `61${value.toString(16).padStart(4, '0')}`
  // CODECOPY what follows these 12 bytes, and RETURN it.
  const loader = `${push2(initcode.length)}80600c6000396000f3`
  // CODECOPY the loader and the code, which follow the first 36 bytes, and CREATE.
  const deploy = `${push2(initcode.length + 12)}806024600039600080f0`
  // DELEGATECALL, and jump over an INVALID if both have succeeded.
  const delegate = '6000808080845af402601a57fe5b'
  // RETURNDATACOPY and REVERT.
  const revert = '3d6000803e3d6000fd'
  return concatBytes(fromHex(`0x${deploy}${delegate}${revert}${loader}`), initcode)
}

/** A fee cap of zero lets a sender without funds send it. */
export function messageOfCall({ from, to, value, input }: Call, prefix: Prefix, nonce = 0n, gasLimit = 0n): Message {
  return {
    ...callFields(to, input, prefix),
    from: toFilecoinAddress(from, prefix),
    nonce,
    value,
    gasLimit,
    gasFeeCap: 0n,
    gasPremium: 0n,
  }
}

/** The ways to run a call on the node. `routing.ts` decides which are tried, and in what order. */
export function createRoutes({ node, network, actors, readObject }: EvmChain, { versionAt }: Environments) {
  const toMessage = async (call: Call, nonce: bigint, gasLimit: bigint) =>
    messageOfCall(call, (await network()).prefix, nonce, gasLimit)

  function asEthereumCall({ call, sender }: NodeCall): Call {
    if (unmaskId(sender.address) === undefined) return { ...call, from: sender.address }
    throw new Obstacle("the node's Ethereum API takes no sender without an Ethereum address")
  }

  function toOutcome(error: unknown): Outcome {
    const failure = failureIn(error)
    if (failure) return failure
    throw new Obstacle("the node's Ethereum API is too old to take this sender, or to say why the call failed")
  }

  async function ethCall(request: NodeCall): Promise<Outcome> {
    if (isNullRound(request.round)) throw new Obstacle("the node's Ethereum API has no block at a null round")
    return node
      .call('EthCall', asEthereumCall(request), request.round.tipset.hash)
      .then((output) => exited(EXIT.ok, output), toOutcome)
  }

  /** The node's own eth_call and eth_estimateGas. Both keep to a block's gas for every kind of sender. */
  const ethereumApi: Route = {
    async call(request) {
      const outcome = await ethCall(request)
      if (request.call.to || outcome.exitCode) return outcome
      throw new Obstacle("the node's eth_call does not show a constructor's output")
    },
    async estimate(request, isNext) {
      const { round, pending } = request
      // It takes the call's nonce to be 0, and applies the sender's pooled messages up to one with that nonce.
      if (pending?.replaces || pending?.pooled[0]?.nonce === 0n)
        throw new Obstacle("the node's eth_estimateGas would not apply the right pending transactions")
      return node
        .call('EthEstimateGas', asEthereumCall(request), isNext ? undefined : round.tipset.hash)
        .catch(toOutcome)
    },
  }

  /** eth_call again, for the output of a constructor. */
  const wrappedConstructor: Route = {
    async call(request) {
      const { call, sender } = request
      if (call.input.length > MAX_CODE_BYTES) throw new Obstacle('the node shows no output of a constructor this long')
      const wrapped = { ...call, input: revertingWithOutput(call.input) }
      const { exitCode, output } = await ethCall({ ...request, call: wrapped })
      const [text, creator] = [toHex(output), createAddress(sender.address, sender.nonce)]
      const children = Array.from({ length: CHECKED_CHILDREN }, (_, at) => createAddress(creator, BigInt(at + 2)))
      if (exitCode === EXIT.reverted && !children.some((child) => text.includes(child.slice(2))))
        return exited(EXIT.ok, output)
      throw new Obstacle("the node's eth_call does not show this constructor's output")
    },
  }

  /** An absent sender is first given an actor, by an empty payment from the zero address. */
  async function compute({ call, round, sender, pending }: NodeCall, messages: readonly Message[]) {
    async function createSender() {
      const payment = { from: ZERO_ADDRESS, to: call.from, value: 0n, input: EMPTY }
      const nonce = (await actors.get(ZERO_ADDRESS, round))?.nonce ?? 0n
      return { ...(await toMessage(payment, nonce, BLOCK_GAS_LIMIT)), method: METHOD.send }
    }
    const first = [...(sender.kind === 'absent' ? [await createSender()] : []), ...(pending?.pooled ?? [])]
    const results = await computeMessages(node, pending?.head ?? round.tipset, [...first, ...messages])
    return results.at(-1) as InvocationResult
  }

  /** In the round's own tipset, whose whole trace comes too. */
  const stateCompute: Route = {
    async trace(request, gasLimit) {
      const { call, sender, pending } = request
      if (!canSend(sender.kind)) throw new Obstacle("only accounts can send by the node's StateCompute")
      const message = await toMessage(call, pending?.nonce ?? sender.nonce, gasLimit - SIGNATURE_GAS)
      return toRun(await compute(request, [message]), SIGNATURE_GAS)
    },
    /** Older nodes do not name the code, so the deployment runs again with a question for it. */
    async deployedCode(request, { trace }) {
      const to = toFilecoinAddress(createdAddress(trace.receipt.returned), (await network()).prefix)
      const question = {
        ...trace.message,
        to,
        nonce: trace.message.nonce + 1n,
        value: 0n,
        method: METHOD.evm.getBytecode,
        params: EMPTY,
      }
      const { receipt } = await compute(request, [trace.message, question])
      if (receipt.exitCode)
        throw new NodeError('refused', 'StateCompute', { cause: 'the new contract did not give its code' })
      const code = decodeCbor(z.nullable(CborLink), receipt.returned, 'bytecode link')
      // The node answers null for a block of no bytes.
      return code && !isContentOf(code, EMPTY) ? readObject(code) : EMPTY
    },
    wrongBlock: (round) => (isNullRound(round) ? 'the node has none at a null round' : undefined),
  }

  /** On the round's state but in the next block, from any sender that has an actor. */
  const stateCall = (isUnbounded: boolean): Route => ({
    isUnbounded,
    async trace({ call, round, pending }, gasLimit) {
      if (pending) throw new Obstacle("the node's StateCall cannot apply pending transactions")
      const [message, id, before, after] = await Promise.all([
        toMessage(call, 0n, isUnbounded ? 0n : max(1n, gasLimit - inclusionGas(call))),
        actors.idOf(call.from, round),
        versionAt(round.tipset),
        versionAt(round.child),
      ])
      if (before !== after) throw new Obstacle("the node's StateCall cannot run at a network upgrade")
      if (id === undefined) throw new Obstacle("the node's StateCall takes no sender without an actor")
      // The node first applies the next block's messages whose sender is spelled the same.
      const trace = await callMessage(node, { ...message, from: `${message.from[0]}0${id}` }, round.child.key)
      return toRun(trace, inclusionGas(call))
    },
    wrongBlock: () => "the node's StateCall would show it the next one",
  })

  return {
    ethereumApi,
    wrappedConstructor,
    stateCompute,
    boundedStateCall: stateCall(false),
    unboundedStateCall: stateCall(true),
    toMessage,

    /** Asks about a tipset that does not exist, which costs the node nothing. Any other refusal shows that it could. */
    canCompute: (): Promise<boolean> =>
      node
        .stream('StateCompute', [0, [], [hashToCid(ZERO_HASH)]], (body) => readComputation(body, ignore))
        .then(
          () => true,
          (error: unknown) => {
            if (isFault(error, 'unavailable')) throw error
            return !isFault(error, 'unsupported')
          },
        ),
  }
}
