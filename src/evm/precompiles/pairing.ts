import { bn254 } from '@noble/curves/bn254.js'
import { fromBigInt } from '../../codec/bytes.ts'
import { span } from '../../support/collections.ts'
import { charge, spend } from '../frame.ts'
import { EXIT, exited } from '../outcome.ts'
import { FAILED, type Precompile, wordAt } from './precompile.ts'

const PAIR_BYTES = 192
const PAIRING_EVM_GAS = { base: 45_000, pair: 34_000 }
const PAIRING_GAS_BOUND = { base: 600_000_000, pair: 800_000_000 }
/** Of each step between two pauses. */
const STEP_WORK = 120_000

const { G1, G2, fields } = bn254

/** Undefined unless both points are in their groups. */
function readPair(bytes: Uint8Array) {
  const words = span(0, 5).map((index) => wordAt(bytes, index))
  const [x = 0n, y = 0n, xc1 = 0n, xc0 = 0n, yc1 = 0n, yc0 = 0n] = words
  if (words.some((word) => word >= fields.Fp.ORDER)) return undefined
  try {
    const pair = {
      g1: G1.Point.fromAffine({ x, y }),
      g2: G2.Point.fromAffine({ x: { c0: xc0, c1: xc1 }, y: { c0: yc0, c1: yc1 } }),
    }
    for (const point of [pair.g1, pair.g2]) if (!point.is0()) point.assertValidity()
    return pair
  } catch {
    return undefined
  }
}

/** A pair at a time, since the library's would keep other requests waiting for all of them. */
export const pairing: Precompile = async (frame, { input }) => {
  const { execution } = frame
  const count = input.length / PAIR_BYTES
  if (!Number.isInteger(count)) return FAILED
  spend(frame, PAIRING_GAS_BOUND.base + count * PAIRING_GAS_BOUND.pair)
  charge(execution, PAIRING_EVM_GAS.base + count * PAIRING_EVM_GAS.pair)

  async function step<T>(work: () => T): Promise<T> {
    execution.budget.work(STEP_WORK)
    await execution.budget.pause()
    return work()
  }

  let product = fields.Fp12.ONE
  for (let at = 0; at < input.length; at += PAIR_BYTES) {
    const pair = await step(() => readPair(input.subarray(at)))
    if (!pair) return FAILED
    if (!pair.g1.is0() && !pair.g2.is0())
      product = fields.Fp12.mul(product, await step(() => bn254.pairingBatch([pair], false)))
  }
  const isOne = fields.Fp12.eql(await step(() => fields.Fp12.finalExponentiate(product)), fields.Fp12.ONE)
  return exited(EXIT.ok, fromBigInt(BigInt(isOne), 32))
}
