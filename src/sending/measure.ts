import type { Chain } from '../chain/index.ts'
import { toFilecoinAddress } from '../codec/address.ts'
import { fromHex, type Hex } from '../codec/bytes.ts'
import { callFields, type Message } from '../codec/message.ts'
import type { Call } from '../evm/execute.ts'
import { EXIT, exited, type Outcome } from '../evm/outcome.ts'
import { isFault, NodeError } from '../filecoin/errors.ts'

/** The node first applies the sender's pooled messages, up to the one that has the nonce of ours. */
const AFTER_ALL_PENDING = BigInt(Number.MAX_SAFE_INTEGER)
/** The margin in GasEstimateMessageGas, in percent, unless the node's operator has changed it. */
const NODE_MARGIN = 125n

const EXIT_CODE = /message execution failed\W+exit(?: code)?\W+(?:[a-z]+\()?(\d+)/i
const OUT_OF_GAS = /call ran out of gas/
const NO_SENDER = /not found on chain|sender validation failed|actor not found/
const REVERT_DATA = /^0x(?:[0-9a-f]{2})*$/

/** The node's own run at its head: the gas used, a failure, or undefined for a sender that it cannot run. */
type HeadRun = bigint | Outcome | undefined

function failureIn(error: NodeError): Outcome | undefined {
  const { message = '', data } = error.native ?? {}
  const exitCode = Number(EXIT_CODE.exec(message)?.[1])
  if (exitCode === EXIT.reverted) {
    // Forest and older versions of Lotus do not pass the revert data on, so another run must get it.
    return typeof data === 'string' && REVERT_DATA.test(data) ? exited(exitCode, fromHex(data as Hex)) : undefined
  }
  if (exitCode) return exitCode === EXIT.senderInvalid ? undefined : exited(exitCode)
  if (OUT_OF_GAS.test(message)) return exited(EXIT.outOfGas)
  if (NO_SENDER.test(message)) return undefined
  throw error
}

/**
 * Runs a call after the head's messages and its sender's pending ones, with a block's worth of gas. It is the
 * cheapest bounded run that a node offers, but it tells only what was used, which deep calls need more than.
 */
export async function runAtHead({ node, network }: Chain, call: Call, nonce = AFTER_ALL_PENDING): Promise<HeadRun> {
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
