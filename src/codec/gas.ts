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

/** What the block's producer gets for each unit of gas. */
export const effectiveTip = ({ gasFeeCap, gasPremium }: Omit<Offer, 'gasLimit'>, baseFee: bigint): bigint =>
  max(0n, min(gasPremium, gasFeeCap - baseFee))

/** What a sender pays for gas. `overestimation` is a part of `burnt`. The tip is on the whole limit, used or not. */
export function gasCharges(offer: Offer, gasUsed: bigint, baseFee: bigint) {
  const { gasLimit, gasFeeCap } = offer
  const price = min(baseFee, gasFeeCap)
  const overestimation = price * overestimationBurn(gasUsed, gasLimit)
  return { burnt: price * gasUsed + overestimation, overestimation, tip: effectiveTip(offer, baseFee) * gasLimit }
}

export function effectiveGasPrice(offer: Offer, gasUsed: bigint, baseFee: bigint): bigint {
  const { burnt, tip } = gasCharges(offer, gasUsed, baseFee)
  return gasUsed && (burnt + tip) / gasUsed
}

/** The FVM's charges, grouped by what a contract's author can do about them. */
export const GAS_CAUSES = ['storageWrite', 'storageRead', 'computation', 'hashing', 'calls', 'message'] as const
export type GasCause = (typeof GAS_CAUSES)[number]
export type GasByCause = Record<GasCause, number>

const CHARGES: Partial<Record<GasCause, string>> = {
  storageWrite: 'OnBlockLink OnActorSetRoot OnActorUpdate OnCreateActor OnDeleteActor',
  storageRead: 'OnBlockOpenBase OnBlockOpen OnBlockOpenPerByte',
  hashing: 'OnHashing OnRecoverSecpPublicKey OnVerifySignature',
  calls: 'OnMethodInvocation OnValueTransfer OnActorLookup OnReturnValue wasm_memory_init wasm_table_init',
  message: 'OnChainMessage OnChainReturnValue',
}

/** By the names in the FVM's traces. Any other charge is computation. */
export const CAUSE_OF_CHARGE: ReadonlyMap<string, GasCause> = new Map(
  GAS_CAUSES.flatMap((cause) => CHARGES[cause]?.split(' ').map((name) => [name, cause] as const) ?? []),
)

export const causeOf = (charge: string): GasCause => CAUSE_OF_CHARGE.get(charge) ?? 'computation'

export const noGas = (): GasByCause => ({
  storageWrite: 0,
  storageRead: 0,
  computation: 0,
  hashing: 0,
  calls: 0,
  message: 0,
})
