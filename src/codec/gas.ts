import type { Message } from './message.ts'

type Offer = Pick<Message, 'gasLimit' | 'gasFeeCap' | 'gasPremium'>

export const min = (a: bigint, b: bigint): bigint => (a < b ? a : b)
export const max = (a: bigint, b: bigint): bigint => (a > b ? a : b)

/** Filecoin burns part of the gas that a message reserves beyond 110% of what it uses. */
function overestimationBurn(gasUsed: bigint, gasLimit: bigint): bigint {
  if (gasUsed === 0n) return gasLimit
  const over = min(gasLimit - (gasUsed * 11n) / 10n, gasUsed)
  return over < 0n ? 0n : ((gasLimit - gasUsed) * over) / gasUsed
}

/** What a sender pays for gas. The tip is on the whole limit, used or not. */
export function gasCharges(
  { gasLimit, gasFeeCap, gasPremium }: Offer,
  gasUsed: bigint,
  baseFee: bigint,
): { burnt: bigint; tip: bigint } {
  const burnRate = min(baseFee, gasFeeCap)
  return {
    burnt: burnRate * (gasUsed + overestimationBurn(gasUsed, gasLimit)),
    tip: min(gasPremium, gasFeeCap - burnRate) * gasLimit,
  }
}

export function effectiveGasPrice(offer: Offer, gasUsed: bigint, baseFee: bigint): bigint {
  const { burnt, tip } = gasCharges(offer, gasUsed, baseFee)
  return gasUsed && (burnt + tip) / gasUsed
}
