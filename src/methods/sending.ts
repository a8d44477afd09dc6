import { getAddress } from 'viem/utils'
import { z } from 'zod'
import type { Chain } from '../chain/index.ts'
import type { PendingMessage } from '../chain/mempool.ts'
import { quantity } from '../codec/bytes.ts'
import type { Round } from '../codec/tipset.ts'
import { readAccountQueues } from '../sending/txpool.ts'
import { method } from './method.ts'
import { Address } from './params.ts'
import { Quantity, Transaction } from './results.ts'

type PoolSection = 'pending' | 'queued'

const ByNonce = z.record(z.string(), Transaction)
const BySender = z.record(z.string(), ByNonce)
const inParts = <T>(part: z.ZodType<T>) => z.object({ pending: part, queued: part })

async function byNonce(chain: Chain, round: Round, messages: readonly PendingMessage[] = []) {
  const transactions = await chain.describe(messages, round)
  return Object.fromEntries(transactions.map((transaction) => [BigInt(transaction.nonce), transaction]))
}

export const poolStatus = method({
  name: 'txpool_status',
  summary: 'How many transactions await a receipt: pending ones, and those queued behind a gap in their nonces.',
  params: {},
  result: inParts(Quantity),
  cost: 10,
  async handle(_, { chain }) {
    const { queues } = await readAccountQueues(chain)
    const count = (part: PoolSection) => quantity(queues.reduce((sum, queue) => sum + queue[part].length, 0))
    return { pending: count('pending'), queued: count('queued') }
  },
})

export const poolContent = method({
  name: 'txpool_content',
  summary: "The transactions that await a receipt, by sender and nonce: the pool's and the head's.",
  params: {},
  result: inParts(BySender),
  cost: 50,
  async handle(_, { chain }) {
    const { round, queues } = await readAccountQueues(chain)
    async function bySender(part: PoolSection) {
      const entries = queues
        .filter((queue) => queue[part].length)
        .map(async (queue) => [getAddress(queue.sender), await byNonce(chain, round, queue[part])] as const)
      return Object.fromEntries(await Promise.all(entries))
    }
    return { pending: await bySender('pending'), queued: await bySender('queued') }
  },
})

export const poolContentFrom = method({
  name: 'txpool_contentFrom',
  summary: "One sender's transactions that await a receipt, by nonce.",
  params: { address: Address },
  result: inParts(ByNonce),
  cost: 10,
  async handle({ address }, { chain }) {
    const { round, queues } = await readAccountQueues(chain, address)
    const [queue] = queues
    return { pending: await byNonce(chain, round, queue?.pending), queued: await byNonce(chain, round, queue?.queued) }
  },
})
