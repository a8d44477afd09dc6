import { pow } from '@noble/curves/abstract/modular.js'
import { bn254 } from '@noble/curves/bn254.js'
import { p256 as nistP256 } from '@noble/curves/nist.js'
import { ripemd160 as ripemd } from '@noble/hashes/legacy.js'
import { sha256 as sha2 } from '@noble/hashes/sha2.js'
import { concatBytes } from '@noble/hashes/utils.js'
import { Point, recoverPublicKey } from '@noble/secp256k1'
import { EMPTY, fromBigInt } from '../../codec/bytes.ts'
import { EXIT } from '../../codec/fvm.ts'
import { keccak } from '../../codec/hash.ts'
import { span } from '../../support/index.ts'
import { charge, spend } from '../frame.ts'
import { BudgetExceeded, exited } from '../outcome.ts'
import { words } from '../prices.ts'
import { compress } from './blake2.ts'
import { FAILED, numberAt, type Precompile, wordAt } from './precompile.ts'

/** A precompile cannot pause, so one that would take over about 20 ms is left to the node. */
const MAX_WORK = 250_000

/** The work that an input is here, its EVM gas, and its Filecoin gas beyond what any precompile costs. */
type PrecompileCost = (input: Uint8Array) => { work: number; evmGas: number; fvmGas: number }

/** `compute` gives nothing for input that the precompile refuses. */
function metered(costOf: PrecompileCost, compute: (input: Uint8Array) => Uint8Array | undefined): Precompile {
  return async (frame, { input }) => {
    const { execution } = frame
    const { work, evmGas, fvmGas } = costOf(input)
    if (work > MAX_WORK) throw new BudgetExceeded('gives a precompile much to do')
    spend(frame, fvmGas)
    execution.budget.work(work)
    await execution.budget.pause()
    const output = compute(input)
    if (!output) return FAILED
    charge(execution, evmGas)
    return exited(EXIT.ok, output)
  }
}

/** The curve libraries throw for a number or a point that is out of range. */
function unlessInvalid<T>(compute: () => T): T | undefined {
  try {
    return compute()
  } catch {
    return undefined
  }
}

const toWord = (bytes: Uint8Array) => concatBytes(new Uint8Array(32 - bytes.length), bytes)

export const recover = metered(
  () => ({ work: 25_000, evmGas: 3000, fvmGas: 1_800_000 }),
  (input) => {
    const v = wordAt(input, 1)
    if (v !== 27n && v !== 28n) return EMPTY
    const signature = concatBytes(Uint8Array.of(Number(v) - 27), fromBigInt(numberAt(input, 64, 64), 64))
    const key = unlessInvalid(() => recoverPublicKey(signature, input.subarray(0, 32), { prehash: false }))
    return key ? toWord(keccak(Point.fromBytes(key).toBytes(false).subarray(1)).subarray(12)) : EMPTY
  },
)

const hashing =
  (evmGas: number, perWord: number): PrecompileCost =>
  ({ length }) => ({ work: 50 + length / 2, evmGas: evmGas + words(length) * perWord, fvmGas: 0 })

export const sha256 = metered(hashing(60, 12), (input) => sha2(input))
export const ripemd160 = metered(hashing(600, 120), (input) => toWord(ripemd(input)))
export const identity = metered(
  ({ length }) => ({ work: 20 + length / 100, evmGas: 15 + words(length) * 3, fvmGas: 0 }),
  (input) => input.slice(),
)

const lengthsOf = (input: Uint8Array) => span(0, 2).map((index) => Number(wordAt(input, index)))

/** EIP-7883. */
function modularPowerGas(input: Uint8Array): number {
  const [base = 0, exponent = 0, modulus = 0] = lengthsOf(input)
  const longest = Math.max(base, modulus)
  const headBits = numberAt(input, 96 + base, Math.min(exponent, 32)).toString(2).length
  const iterations = Math.max(1, 16 * Math.max(0, exponent - 32) + headBits - 1)
  return Math.max(500, iterations * (longest > 32 ? 2 * Math.ceil(longest / 8) ** 2 : 16))
}

export const modularPower = metered(
  (input) => {
    const [base = 0, exponent = 0, modulus = 0] = lengthsOf(input)
    const [squarings, limbProducts] = [exponent * 8 + 64, (Math.max(base, modulus) / 8) ** 2]
    return {
      work: squarings * (10 + limbProducts / 20),
      evmGas: modularPowerGas(input),
      fvmGas: squarings * (35_000 + limbProducts * 2500),
    }
  },
  (input) => {
    const [baseSize = 0, exponentSize = 0, size = 0] = lengthsOf(input)
    const modulus = numberAt(input, 96 + baseSize + exponentSize, size)
    if (modulus < 2n) return new Uint8Array(size)
    const base = numberAt(input, 96, baseSize) % modulus
    return fromBigInt(pow(base, numberAt(input, 96 + baseSize, exponentSize), modulus), size)
  },
)

export const blake2 = metered((input) => {
  const rounds = Number(numberAt(input, 0, 4))
  return { work: 100 + rounds * 120, evmGas: rounds, fvmGas: rounds * 5000 }
}, compress)

export const p256 = metered(
  () => ({ work: 50_000, evmGas: 6900, fvmGas: 120_000_000 }),
  (input) => {
    if (input.length !== 160) return EMPTY
    const [digest, signature] = [input.subarray(0, 32), input.subarray(32, 96)]
    const key = concatBytes(Uint8Array.of(4), input.subarray(96))
    const isValid = unlessInvalid(() => nistP256.verify(signature, digest, key, { prehash: false, lowS: false }))
    return isValid ? fromBigInt(1n, 32) : EMPTY
  },
)

const { G1, G2, fields } = bn254

/** Throws unless the two words from `index` on are a point of the curve. */
function readPoint(input: Uint8Array, index: number) {
  const point = G1.Point.fromAffine({ x: wordAt(input, index), y: wordAt(input, index + 1) })
  if (!point.is0()) point.assertValidity()
  return point
}

function writePoint(point: typeof G1.Point.BASE) {
  const { x, y } = point.toAffine()
  return fromBigInt((x << 256n) | y, 64)
}

export const curveAdd = metered(
  () => ({ work: 2000, evmGas: 150, fvmGas: 1_200_000 }),
  (input) => unlessInvalid(() => writePoint(readPoint(input, 0).add(readPoint(input, 2)))),
)

export const curveMultiply = metered(
  () => ({ work: 50_000, evmGas: 6000, fvmGas: 105_000_000 }),
  (input) => unlessInvalid(() => writePoint(readPoint(input, 0).multiplyUnsafe(wordAt(input, 2) % fields.Fr.ORDER))),
)

const PAIR_BYTES = 192
const PAIRING_EVM_GAS = { base: 45_000, pair: 34_000 }
const PAIRING_FVM_GAS = { base: 400_000_000, pair: 450_000_000 }
/** Of each step between two pauses. */
const STEP_WORK = 120_000

/** Throws unless both points are in their groups. */
function readPair(bytes: Uint8Array) {
  const [xc1 = 0n, xc0 = 0n, yc1 = 0n, yc0 = 0n] = span(2, 5).map((index) => wordAt(bytes, index))
  if ([xc1, xc0, yc1, yc0].some((word) => word >= fields.Fp.ORDER)) throw new RangeError('not in the field')
  const g2 = G2.Point.fromAffine({ x: { c0: xc0, c1: xc1 }, y: { c0: yc0, c1: yc1 } })
  if (!g2.is0()) g2.assertValidity()
  return { g1: readPoint(bytes, 0), g2 }
}

/** A pair at a time, so that other requests need not wait for all of them. */
export const pairing: Precompile = async (frame, { input }) => {
  const { execution } = frame
  const count = input.length / PAIR_BYTES
  if (!Number.isInteger(count)) return FAILED
  spend(frame, PAIRING_FVM_GAS.base + count * PAIRING_FVM_GAS.pair)
  charge(execution, PAIRING_EVM_GAS.base + count * PAIRING_EVM_GAS.pair)

  async function step<T>(work: () => T): Promise<T> {
    execution.budget.work(STEP_WORK)
    await execution.budget.pause()
    return work()
  }

  let product = fields.Fp12.ONE
  for (let at = 0; at < input.length; at += PAIR_BYTES) {
    const pair = await step(() => unlessInvalid(() => readPair(input.subarray(at))))
    if (!pair) return FAILED
    if (!pair.g1.is0() && !pair.g2.is0())
      product = fields.Fp12.mul(product, await step(() => bn254.pairingBatch([pair], false)))
  }
  const isOne = fields.Fp12.eql(await step(() => fields.Fp12.finalExponentiate(product)), fields.Fp12.ONE)
  return exited(EXIT.ok, fromBigInt(BigInt(isOne), 32))
}
