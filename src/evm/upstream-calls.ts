import { z } from 'zod'
import type { EvmChain } from '../chain/index.ts'
import { toFilecoinAddress, ZERO_ADDRESS } from '../codec/address.ts'
import { ZERO_HASH } from '../codec/block.ts'
import { EMPTY, type Hex } from '../codec/bytes.ts'
import { CborLink, decodeCbor, unwrapPayload } from '../codec/cbor.ts'
import { hashToCid, isContentOf } from '../codec/cid.ts'
import type { InvocationResult } from '../codec/execution-trace.ts'
import { METHOD } from '../codec/fvm.ts'
import { BLOCK_GAS_LIMIT, callFields, type Message } from '../codec/message.ts'
import { createdAddress } from '../codec/receipt.ts'
import type { Round } from '../codec/tipset.ts'
import { isFault, NodeError } from '../filecoin/errors.ts'
import { callMessage, computeMessages, readComputation } from '../filecoin/trace/reader.ts'
import { ignore } from '../support/index.ts'
import type { Outcome } from './outcome.ts'
import type { Call } from './session.ts'

/** What storing a signature would add. The node runs these messages without one. */
export const SIGNATURE_GAS = 69n * 1300n

/** A call that the node has run. Its gas is Filecoin's, and a deployment's output is the address manager's. */
export interface UpstreamRun extends Outcome {
  gasUsed: bigint
  trace: InvocationResult
}

export type UpstreamCalls = ReturnType<typeof createUpstreamCalls>

function toRun(trace: InvocationResult): UpstreamRun {
  const { exitCode, returned, gasUsed } = trace.receipt
  return { exitCode, output: unwrapPayload(returned) ?? returned, gasUsed, trace }
}

/** The ways to run a call on the node. `routing.ts` decides which may be used. */
export function createUpstreamCalls({ node, network, actors, readObject }: EvmChain) {
  /** From the sender with its true nonce. A fee cap of zero lets one without funds send it. */
  async function toMessage(
    { from, to, value, input }: Call,
    round: Round,
    gasLimit = BLOCK_GAS_LIMIT,
  ): Promise<Message> {
    const [{ prefix }, sender] = await Promise.all([network(), actors.get(from, round)])
    const nonce = sender?.nonce ?? 0n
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

  /** An absent sender is first given an actor, by an empty payment from the zero address. */
  async function computeAs(from: Hex, round: Round, messages: readonly Message[]): Promise<InvocationResult> {
    const createSender = async () => ({
      ...(await toMessage({ from: ZERO_ADDRESS, to: from, value: 0n, input: EMPTY }, round)),
      method: METHOD.send,
    })
    const first = (await actors.get(from, round)) ? [] : [await createSender()]
    return (await computeMessages(node, round.tipset, [...first, ...messages])).at(-1) as InvocationResult
  }

  return {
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

    /** Through StateCompute: in the round's own tipset and within the gas limit. The sender must be an account. */
    async compute(call: Call, round: Round, gasLimit = BLOCK_GAS_LIMIT): Promise<UpstreamRun> {
      return toRun(await computeAs(call.from, round, [await toMessage(call, round, gasLimit)]))
    },

    /** The code that a deployment left. Older nodes do not name it, so it runs again with a question for it. */
    async deployedCode({ from }: Call, round: Round, { trace }: UpstreamRun): Promise<Uint8Array> {
      const to = toFilecoinAddress(createdAddress(trace.receipt.returned), (await network()).prefix)
      const question = {
        ...trace.message,
        to,
        nonce: trace.message.nonce + 1n,
        value: 0n,
        method: METHOD.evm.getBytecode,
        params: EMPTY,
      }
      const { receipt } = await computeAs(from, round, [trace.message, question])
      if (receipt.exitCode)
        throw new NodeError('refused', 'StateCompute', { cause: 'the new contract did not give its code' })
      const code = decodeCbor(z.nullable(CborLink), receipt.returned, 'bytecode link')
      // The node answers null for a block of no bytes.
      return code && !isContentOf(code, EMPTY) ? readObject(code) : EMPTY
    },

    /** Through StateCall: on the round's state but in the next block, with no gas bound. Undefined for an absent sender. */
    async stateCall(call: Call, round: Round): Promise<UpstreamRun | undefined> {
      const [message, id] = await Promise.all([toMessage(call, round, 0n), actors.idOf(call.from, round)])
      if (id === undefined) return undefined
      // The node first applies the next block's messages whose sender is spelled the same.
      return toRun(await callMessage(node, { ...message, from: `${message.from[0]}0${id}` }, round.child.key))
    },
  }
}
