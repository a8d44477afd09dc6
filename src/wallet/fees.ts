import type { Chain } from '../chain/index.ts'

export type Fees = ReturnType<typeof createFees>

/** The node asks for a sender and a gas limit, and uses neither. */
const ANY_GAS_LIMIT = 10_000

export function createFees({ head, node, cache, network }: Chain) {
  const tips = cache.namespace<bigint>('tip')

  /** The base fee of the block after the latest, which is the head. */
  const baseFee = async (): Promise<bigint> => BigInt((await head.current()).head.baseFee)

  /** The node adds noise to each answer, so one is kept for each head and the fee methods agree. */
  async function tip(): Promise<bigint> {
    const [view, { prefix }] = await Promise.all([head.current(), network()])
    return tips.get(view.head.hash, () => node.call('GasEstimateGasPremium', 0, `${prefix}00`, ANY_GAS_LIMIT))
  }

  async function gasPrice(): Promise<bigint> {
    const [base, premium] = await Promise.all([baseFee(), tip()])
    return base + premium
  }

  return { baseFee, tip, gasPrice }
}
