import { EVMError, getActivePrecompiles, NobleBN254, type PrecompileInput } from '@ethereumjs/evm'
import { bn254 } from '@noble/curves/bn254.js'
import { fromBigInt, toBigInt } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { span } from '../../support/index.ts'
import { BudgetExceeded } from '../fallback.ts'
import { charge, spend } from '../frame.ts'
import { common } from '../instructions/library.ts'
import { exited } from '../outcome.ts'
import { FAILED, type Precompile, wordAt } from './precompile.ts'

/** A precompile cannot pause, so one that would take over about 20 ms is left to the node. */
const MAX_WORK = 250_000

/** The work that an input is here, and an upper bound of its Filecoin gas beyond what any precompile costs. */
type Cost = (input: Uint8Array) => { work: number; gasUpperBound: number }

const library = getActivePrecompiles(common)
// All that they ask of the machine is the curve.
const machine = { _bn254: new NobleBN254() } as unknown as PrecompileInput['_EVM']

const tooMuch = () => new BudgetExceeded('gives a precompile much to do')

function standard(address: number, costOf: Cost): Precompile {
  const run = library.get(address.toString(16).padStart(40, '0'))
  return async (frame, { input }) => {
    const { execution } = frame
    const { work, gasUpperBound } = costOf(input)
    if (work > MAX_WORK) throw tooMuch()
    spend(frame, gasUpperBound)
    execution.budget.work(work)
    await execution.budget.pause()
    const result = await run?.({ data: input, gasLimit: execution.gasLeft, common, _EVM: machine })
    if (!result || result.exceptionError?.error === EVMError.errorMessages.OUT_OF_GAS) throw tooMuch()
    if (result.exceptionError) return FAILED
    charge(execution, Number(result.executionGasUsed))
    return exited(EXIT.ok, result.returnValue.slice())
  }
}

const hashing: Cost = ({ length }) => ({ work: 50 + length / 2, gasUpperBound: 0 })

export const recover = standard(0x01, () => ({ work: 25_000, gasUpperBound: 2_500_000 }))
export const sha256 = standard(0x02, hashing)
export const ripemd160 = standard(0x03, hashing)
export const identity = standard(0x04, ({ length }) => ({ work: 20 + length / 100, gasUpperBound: 0 }))
export const curveAdd = standard(0x06, () => ({ work: 2000, gasUpperBound: 2_000_000 }))
export const curveMultiply = standard(0x07, () => ({ work: 50_000, gasUpperBound: 130_000_000 }))
export const p256 = standard(0x100, () => ({ work: 50_000, gasUpperBound: 160_000_000 }))

export const modularPower = standard(0x05, (input) => {
  const [base = 0, exponent = 0, modulus = 0] = [0, 1, 2].map((index) => Number(wordAt(input, index)))
  const [squarings, limbProducts] = [exponent * 8 + 64, (Math.max(base, modulus) / 8) ** 2]
  return { work: squarings * (10 + limbProducts / 20), gasUpperBound: squarings * (60_000 + limbProducts * 5000) }
})

export const blake2 = standard(0x09, (input) => {
  const rounds = Number(toBigInt(input.subarray(0, 4)))
  return { work: 100 + rounds * 30, gasUpperBound: rounds * 6000 }
})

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
