import type { Calls } from '../calls/index.ts'
import type { SendingChain } from '../chain/index.ts'
import { type Hex, quantity, toHex } from '../codec/bytes.ts'
import { transactionToMessage } from '../codec/delegated.ts'
import { min } from '../codec/gas.ts'
import { encodeTransaction, type SignedTransaction } from '../codec/raw-transaction.ts'
import { describeMessage, type Transaction } from '../codec/transaction.ts'
import type { Call } from '../evm/session.ts'
import type { Task } from '../limits/index.ts'
import { invalidTransaction, tipAboveFeeCap } from './errors.ts'
import type { Fees } from './fees.ts'

export interface Draft extends Call {
  nonce: bigint | undefined
  type: bigint | undefined
  gas: bigint | undefined
  gasPrice: bigint | undefined
  maxFeePerGas: bigint | undefined
  maxPriorityFeePerGas: bigint | undefined
  accessList: unknown[] | undefined
}

export type FilledTransaction = Omit<Transaction, 'gasPrice'> & { gasPrice?: Hex | undefined }

type Pricing = Pick<SignedTransaction, 'type' | 'maxFeePerGas' | 'maxPriorityFeePerGas'>

function typeOf({ type, gasPrice, maxFeePerGas, maxPriorityFeePerGas, accessList }: Draft): 0 | 2 {
  if (type !== undefined && type !== 0n && type !== 2n) {
    throw invalidTransaction(`transaction type not valid: Filecoin takes legacy and type 2, not type ${type}`)
  }
  if (accessList?.length) throw invalidTransaction('Filecoin takes only an empty access list')
  const isLegacy = type === 0n || gasPrice !== undefined
  if (isLegacy && (type === 2n || (maxFeePerGas ?? maxPriorityFeePerGas) !== undefined)) {
    throw invalidTransaction(
      'both gasPrice and (maxFeePerGas or maxPriorityFeePerGas) specified, or one that the type lacks',
    )
  }
  return isLegacy ? 0 : 2
}

async function priceOf(draft: Draft, fees: Fees): Promise<Pricing> {
  if (typeOf(draft) === 0) {
    const price = draft.gasPrice ?? (await fees.gasPrice())
    return { type: 0, maxFeePerGas: price, maxPriorityFeePerGas: price }
  }
  const suggested = draft.maxPriorityFeePerGas ?? (await fees.tip())
  // As in Geth, twice the base fee outlasts five full blocks.
  const maxFeePerGas = draft.maxFeePerGas ?? 2n * (await fees.baseFee()) + suggested
  const tip = draft.maxPriorityFeePerGas ?? min(suggested, maxFeePerGas)
  if (tip > maxFeePerGas) throw tipAboveFeeCap(tip, maxFeePerGas)
  return { type: 2, maxFeePerGas, maxPriorityFeePerGas: tip }
}

/** Completes a transaction for signing. As in Geth, `raw` and `tx` have zeros for a signature. */
export const createFiller =
  (chain: SendingChain, fees: Fees, estimate: Calls['estimate']) =>
  async (draft: Draft, task: Task): Promise<{ raw: Hex; tx: FilledTransaction }> => {
    const { from, to = null, value, input } = draft
    const [{ chainId, prefix }, pricing] = await Promise.all([chain.network(), priceOf(draft, fees)])
    const [nonce, gas] = await Promise.all([
      draft.nonce ?? chain.rounds.get('latest').then((round) => chain.mempool.nextNonce(from, chain.stateOf(round))),
      draft.gas ?? estimate(draft, 'pending', {}, task),
    ])
    await task.checkpoint()
    const unsigned = { ...pricing, chainId, nonce, gas, to, value, input, v: 0n, r: 0n, s: 0n }
    const { gasPrice, ...tx } = describeMessage(transactionToMessage(unsigned, prefix, from), { chainId })
    // A client hands every field to its wallet, which refuses both kinds of fee together.
    const price = pricing.type === 0 && { gasPrice }
    return { raw: toHex(encodeTransaction(unsigned)), tx: { ...tx, ...price, chainId: quantity(chainId) } }
  }
