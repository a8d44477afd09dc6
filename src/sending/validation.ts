import { LRUCache } from 'lru-cache'
import type { Network } from '../chain/context.ts'
import type { SendingChain } from '../chain/index.ts'
import type { View } from '../chain/view.ts'
import type { Hex } from '../codec/bytes.ts'
import { transactionToMessage } from '../codec/delegated.ts'
import { FormatError } from '../codec/error.ts'
import { keccakHex } from '../codec/hash.ts'
import {
  BLOCK_GAS_LIMIT,
  encodeMessage,
  MAX_MESSAGE_BYTES,
  type Message,
  nonceKey,
  type SignedMessage,
} from '../codec/message.ts'
import { decodeTransaction, recoverSender } from '../codec/raw-transaction.ts'
import type { RpcError } from '../support/index.ts'
import {
  aboveBlockLimit,
  insufficientFunds,
  invalidTransaction,
  malformed,
  nonceTooLow,
  oversized,
  tipAboveFeeCap,
} from './errors.ts'

/** A signed Ethereum transaction, as the message that carries it. */
export interface Submission extends SignedMessage {
  hash: Hex
  sender: Hex
}

const MAX_NONCE = 2n ** 64n - 1n

function read(raw: Uint8Array, { chainId, prefix }: Network): Submission {
  if (raw.length > MAX_MESSAGE_BYTES) throw oversized()
  const tx = decodeTransaction(raw)
  if (tx.chainId !== undefined && tx.chainId !== chainId)
    throw invalidTransaction(`invalid chain id: have ${tx.chainId}, want ${chainId}`)
  if (tx.gas > BLOCK_GAS_LIMIT) throw aboveBlockLimit(tx.gas)
  if (tx.maxPriorityFeePerGas > tx.maxFeePerGas) throw tipAboveFeeCap(tx.maxPriorityFeePerGas, tx.maxFeePerGas)
  if (tx.nonce === MAX_NONCE) throw invalidTransaction('nonce has max value')
  const sender = recoverSender(tx)
  const signed = transactionToMessage(tx, prefix, sender)
  if (encodeMessage(signed).length > MAX_MESSAGE_BYTES) throw oversized()
  return { ...signed, hash: keccakHex(raw), sender }
}

/** Reads a raw transaction, and refuses one that no state of the chain could make valid. */
export function readSubmission(raw: Uint8Array, network: Network): Submission {
  try {
    return read(raw, network)
  } catch (error) {
    throw error instanceof FormatError ? malformed(error) : error
  }
}

/** A burst from one sender does not wait for the pool to be read again; what it has sent is known here meanwhile. */
const POOL_AGE_MS = 2000
const MAX_REMEMBERED = 1000

const costOf = ({ gasLimit, gasFeeCap, value }: Message) => gasLimit * gasFeeCap + value

/**
 * Geth's check of a sender's nonce and balance. Filecoin's pool leaves the value out of it, and so takes
 * transactions that can only fail and burn their gas.
 */
export interface FundsCheck {
  /** What is at hand may let a transaction pass. Only the node's newest head and pool may refuse it. */
  check(submission: Submission): Promise<void>
  noteAccepted(submission: Submission): void
}

export function createFundsCheck(chain: SendingChain): FundsCheck {
  const accepted = new LRUCache<string, Message>({ max: MAX_REMEMBERED, ttl: 2 * POOL_AGE_MS })

  /** What the sender's transactions from `nonce` up to this one may spend. */
  async function costBefore(message: Message, nonce: bigint, view: View, isFresh: boolean) {
    if (message.nonce === nonce) return 0n
    const [pool, included] = await Promise.all([
      chain.mempool.pool(isFresh ? 0 : POOL_AGE_MS),
      chain.mempool.inTipset(view.head),
    ])
    const waiting = [...pool.values(), ...included].map((signed) => signed.message)
    const earlier = [...waiting, ...(isFresh ? [] : accepted.values())].filter(
      (other) => other.from === message.from && nonce <= other.nonce && other.nonce < message.nonce,
    )
    const costs = new Map(earlier.map((other) => [other.nonce, costOf(other)]))
    return [...costs.values()].reduce((sum, cost) => sum + cost, 0n)
  }

  async function objection({ sender, message }: Submission, isFresh: boolean): Promise<RpcError | undefined> {
    const view = await (isFresh ? chain.head.refresh() : chain.head.current())
    const state = chain.stateOf(view.latest)
    const [nonce, balance] = await Promise.all([state.nonce(sender), state.balance(sender)])
    if (message.nonce < nonce) return nonceTooLow(`next nonce ${nonce}, tx nonce ${message.nonce}`)
    const cost = costOf(message)
    const queued = cost > balance ? 0n : await costBefore(message, nonce, view, isFresh)
    return queued + cost > balance ? insufficientFunds(balance, cost, queued) : undefined
  }

  return {
    async check(submission) {
      if (!(await objection(submission, false))) return
      const refusal = await objection(submission, true)
      if (refusal) throw refusal
    },
    noteAccepted: ({ message }) => accepted.set(nonceKey(message), message),
  }
}
