import type { Cid } from '../codec/cid.ts'
import { SIGNATURE, type SignedMessage } from '../codec/message.ts'
import type { Round, Tipset } from '../codec/tipset.ts'
import { describeMessage, type Transaction } from '../codec/transaction.ts'
import { NodeError } from '../filecoin/errors.ts'
import type { FilecoinNode } from '../filecoin/index.ts'
import { lookUpAll } from '../support/index.ts'
import type { Actors } from './actors.ts'
import type { ChainContext } from './context.ts'

export type ChainMessage = SignedMessage & { cid: Cid }

/** The messages of all a tipset's blocks, repeats and rivals included. */
export async function readIncludedMessages(node: FilecoinNode, { key }: Tipset): Promise<ChainMessage[]> {
  return (await Promise.all(key.map((block) => node.call('ChainGetBlockMessages', block)))).flat()
}

/** The messages that a tipset executed, in order. The child lists them, and the blocks hold their signatures. */
export async function readExecutedMessages(node: FilecoinNode, { tipset, child }: Round): Promise<ChainMessage[]> {
  if (tipset.height === 0) return []
  const [executed, included] = await Promise.all([
    node.call('ChainGetParentMessages', child),
    readIncludedMessages(node, tipset),
  ])
  const byCid = new Map(included.map((message) => [message.cid, message]))
  const messages = executed.flatMap((cid) => byCid.get(cid) ?? [])
  if (messages.length !== executed.length || (included.length && !executed.length)) {
    throw new NodeError('unavailable', 'ChainGetParentMessages', { cause: 'it does not fit the blocks' })
  }
  return messages
}

/** Shows messages as pending transactions, with the parties of native ones as the state after `round` knows them. */
export type Describe = (messages: readonly ChainMessage[], round: Round) => Promise<Transaction[]>

export const createDescriber =
  ({ network }: ChainContext, actors: Actors): Describe =>
  async (messages, round) => {
    const parties = messages.flatMap(({ message, signature }) =>
      signature.type === SIGNATURE.delegated ? [] : [message.from, message.to],
    )
    const [{ chainId }, addresses] = await Promise.all([
      network(),
      lookUpAll(parties, (party) => actors.ethereumAddress(party, round)),
    ])
    return messages.map((signed) => describeMessage(signed, { chainId, cid: signed.cid, addresses }))
  }
