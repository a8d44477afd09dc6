import type { ChainContext } from '../chain/context.ts'
import { readExecutedMessages } from '../chain/messages.ts'
import type { Hex } from '../codec/bytes.ts'
import { messageHash } from '../codec/delegated.ts'
import { isNullRound, type Round } from '../codec/tipset.ts'
import { jsonFormat } from '../store/format.ts'

export type ReadHashes = (round: Round) => Promise<Hex[]>

/** Reads only a round's transaction hashes, which takes neither receipts nor state. Replicas share the work. */
export function createHashReader({ node, cache, network }: ChainContext): ReadHashes {
  const lists = cache.namespace<Hex[]>('hashes', { share: { format: jsonFormat(), costly: true }, memory: false })

  async function read(round: Round) {
    const [messages, { chainId }] = await Promise.all([readExecutedMessages(node, round), network()])
    return messages.map((signed) => messageHash(signed, chainId, signed.cid))
  }

  return async (round) => (isNullRound(round) ? [] : lists.get(round.tipset.hash, () => read(round)))
}
