import { EXIT } from '../codec/fvm.ts'
import { min } from '../codec/gas.ts'
import { BLOCK_GAS_LIMIT } from '../codec/message.ts'
import type { Outcome } from '../evm/outcome.ts'
import type { Estimate } from './route.ts'

/** A run of a call with some gas limit. */
export interface Trial extends Outcome {
  gasUsed: bigint
  /** A limit that leaves each of its calls what it used. */
  gasNeeded: bigint
  sends: { all: number; failed: number }
}

/** A contract passes on at most 63/64 of its gas, so it must hold this much for a callee to get `gas`. */
export const toPassOn = (gas: bigint, levels = 1): bigint => (gas * 64n ** BigInt(levels)) / 63n ** BigInt(levels) + 1n

export const withMargin = (gas: bigint, margin: number): bigint =>
  min(BLOCK_GAS_LIMIT, BigInt(Math.ceil(Number(gas) * margin)))

/** From a transfer's gas to a block's, this many halvings of the ratio end within 4%. */
const MAX_TRIALS = 8

/** Success is not enough, since a contract may catch the failure of a call, or do less when it has less gas. */
const doesSameWork = (trial: Trial, ample: Trial) =>
  trial.exitCode === EXIT.ok &&
  trial.sends.all >= ample.sends.all &&
  trial.sends.failed <= ample.sends.failed &&
  trial.gasUsed * 10n >= ample.gasUsed * 9n

/** A limit, with the margin in it, at which a call has been seen to do what it does with a block's gas. */
export async function findLimit(run: (gasLimit: bigint) => Promise<Trial>, margin: number): Promise<Estimate> {
  const ample = await run(BLOCK_GAS_LIMIT)
  if (ample.exitCode) return { kind: 'failed', outcome: ample }
  const works = async (limit: bigint) => limit === BLOCK_GAS_LIMIT || doesSameWork(await run(limit), ample)

  let tooLittle = withMargin(ample.gasNeeded, margin)
  if (await works(tooLittle)) return { kind: 'limit', gas: tooLittle }
  let enough = BLOCK_GAS_LIMIT
  for (let trial = 0; trial < MAX_TRIALS; trial++) {
    const middle = BigInt(Math.round(Math.sqrt(Number(tooLittle) * Number(enough))))
    if (await works(middle)) enough = middle
    else tooLittle = middle
  }
  const padded = withMargin(enough, margin)
  return { kind: 'limit', gas: (await works(padded)) ? padded : enough }
}
