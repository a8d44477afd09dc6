import { LRUCache } from 'lru-cache'
import type { Chain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import { type Message, nonceKey } from '../codec/message.ts'
import type { Submission } from '../wallet/submission.ts'
import { invalidTransaction, NO_FUNDS } from './errors.ts'

/** A burst from one sender does not wait for the pool to be read again; what it has sent is known here meanwhile. */
const POOL_AGE_MS = 2000
const MAX_REMEMBERED = 1000

const costOf = ({ gasLimit, gasFeeCap, value }: Message) => gasLimit * gasFeeCap + value

/**
 * Geth's check of a sender's nonce and balance. Filecoin's pool leaves the value out of it, and so takes
 * transactions that can only fail and burn their gas.
 */
export function createFunds(chain: Chain) {
  const accepted = new LRUCache<string, Message>({ max: MAX_REMEMBERED, ttl: 2 * POOL_AGE_MS })

  /** What the sender's transactions from `nonce` up to this one may spend. */
  async function costBefore(message: Message, nonce: bigint, view: View, isFresh: boolean) {
    if (message.nonce === nonce) return 0n
    const [pool, included] = await Promise.all([
      chain.pending.pool(isFresh ? 0 : POOL_AGE_MS),
      chain.pending.inTipset(view.head),
    ])
    const waiting = [...pool.values(), ...included].map((signed) => signed.message)
    const earlier = [...waiting, ...(isFresh ? [] : accepted.values())].filter(
      (other) => other.from === message.from && nonce <= other.nonce && other.nonce < message.nonce,
    )
    const costs = new Map(earlier.map((other) => [other.nonce, costOf(other)]))
    return [...costs.values()].reduce((sum, cost) => sum + cost, 0n)
  }

  async function objection({ sender, message }: Submission, isFresh: boolean): Promise<string | undefined> {
    const view = await (isFresh ? chain.head.refresh() : chain.head.current())
    const state = chain.stateOf(view.latest)
    const [nonce, balance] = await Promise.all([state.nonce(sender), state.balance(sender)])
    if (message.nonce < nonce) return `nonce too low: next nonce ${nonce}, tx nonce ${message.nonce}`
    const cost = costOf(message)
    const queued = cost > balance ? 0n : await costBefore(message, nonce, view, isFresh)
    if (queued + cost <= balance) return undefined
    const figures = `balance ${balance}, ${queued ? `queued cost ${queued}, ` : ''}tx cost ${cost}`
    return `${NO_FUNDS}: ${figures}, overshot ${queued + cost - balance}`
  }

  return {
    /** What is at hand may let a transaction pass. Only the node's newest head and pool may refuse it. */
    async check(submission: Submission): Promise<void> {
      const reason = (await objection(submission, false)) && (await objection(submission, true))
      if (reason) throw invalidTransaction(reason)
    },
    noteAccepted: ({ message }: Submission) => accepted.set(nonceKey(message), message),
  }
}
