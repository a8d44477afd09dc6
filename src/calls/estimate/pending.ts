import type { SendingChain } from '../../chain/index.ts'
import { toEthereumAddress, toFilecoinAddress } from '../../codec/address.ts'
import { messageToTransaction } from '../../codec/delegated.ts'
import { isDeployment, SIGNATURE, type SignedMessage } from '../../codec/message.ts'
import type { Round } from '../../codec/tipset.ts'
import { createAddress } from '../../evm/create.ts'
import type { Call } from '../../evm/session.ts'
import type { Pending } from '../upstream-calls.ts'

export interface EstimateRequest extends Call {
  nonce: bigint | undefined
}

/** What comes before a transaction, for the node and for the gateway's own run. */
export interface Preceding extends Pending {
  /** The round that all of it follows. */
  round: Round
  /** The sender's transactions in the head and the pool. Undefined if the gateway cannot run all that matters. */
  calls: Call[] | undefined
}

function deploys({ message }: SignedMessage, { to }: Call): boolean {
  const creator = isDeployment(message) && toEthereumAddress(message.from)
  return !!creator && createAddress(creator, message.nonce) === to
}

/** Whether anything that is not executed yet is sure to matter: the sender's transactions, or the target's deployment. */
export async function hasPending(chain: SendingChain, request: EstimateRequest, round: Round): Promise<boolean> {
  const state = chain.stateOf(round)
  const [nonce, next, target] = await Promise.all([
    state.nonce(request.from),
    chain.mempool.nextNonce(request.from, state),
    request.to && state.account(request.to),
  ])
  if (next > nonce) return true
  return !target?.contract && (await chain.mempool.inTipset(round.child)).some((signed) => deploys(signed, request))
}

/** The head's messages, and the sender's pooled ones up to the nonce that the request names. */
export async function readPending(chain: SendingChain, request: EstimateRequest): Promise<Preceding> {
  const [{ pool, view, included }, { prefix, chainId }] = await Promise.all([chain.mempool.content(), chain.network()])
  const sender = toFilecoinAddress(request.from, prefix)
  const isOwn = ({ message }: SignedMessage) => message.from === sender
  const byNonce = new Map([...pool.values(), ...included].filter(isOwn).map((signed) => [signed.message.nonce, signed]))

  const own: SignedMessage[] = []
  const pooled = []
  let nonce = await chain.stateOf(view.latest).nonce(request.from)
  for (let signed = byNonce.get(nonce); signed; signed = byNonce.get(++nonce)) {
    const isInHead = included.includes(signed)
    if (!isInHead && nonce === request.nonce) break
    own.push(signed)
    if (!isInHead) pooled.push(signed.message)
  }

  const canRun =
    own.every(({ signature }) => signature.type === SIGNATURE.delegated) &&
    !included.some((signed) => !isOwn(signed) && deploys(signed, request))
  function toCall(signed: SignedMessage): Call {
    const { to, value, input } = messageToTransaction(signed, chainId)
    return { from: request.from, to: to ?? undefined, value, input }
  }
  const calls = canRun ? own.map(toCall) : undefined
  return { round: view.latest, head: view.head, pooled, nonce, replaces: byNonce.has(nonce), calls }
}
