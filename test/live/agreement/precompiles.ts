/** Good inputs for every precompile, and the same with a byte changed, cut short or run over. */
import { bls12_381 } from '@noble/curves/bls12-381.js'
import { bn254 } from '@noble/curves/bn254.js'
import { p256 } from '@noble/curves/nist.js'
import { secp256k1 } from '@noble/curves/secp256k1.js'
import {
  bytesToHex,
  concat,
  encodeAbiParameters,
  type Hex,
  hexToBytes,
  numberToHex,
  parseAbiParameters,
  size,
} from 'viem'
import { asm, calling, op, RETURN_CALL, write } from '../../support/assembly.ts'
import type { Random } from './random.ts'

export const FILECOIN = 0xfen << 152n
const CURRENT_TOTAL_POWER = 931722534n

const numbers = (bytes: number, ...values: (bigint | number)[]) =>
  concat(values.map((value) => numberToHex(value, { size: bytes })))

export function createPrecompileInputs(random: Random, height: bigint): Map<bigint, () => Hex> {
  const { below, pick, bytes, many } = random
  const scalar = () => random.bits(200) + 1n
  const key = () => hexToBytes(numbers(32, scalar()))
  const anything = () => bytes(below(200))

  function g1(curve: typeof bn254 | typeof bls12_381, width: number, factor = scalar()) {
    const { x, y } = random.chance(5) ? { x: 0n, y: 0n } : curve.G1.Point.BASE.multiplyUnsafe(factor).toAffine()
    return numbers(width, x, y)
  }
  function g2(curve: typeof bn254 | typeof bls12_381, width: number, factor = BigInt(1 + below(9))) {
    const { x, y } = curve.G2.Point.BASE.multiplyUnsafe(factor).toAffine()
    return curve === bn254 ? numbers(width, x.c1, x.c0, y.c1, y.c0) : numbers(width, x.c0, x.c1, y.c0, y.c1)
  }
  const pairs = (curve: typeof bn254 | typeof bls12_381, width: number) => () =>
    concat([
      g1(curve, width, 3n),
      g2(curve, width, 1n),
      g1(curve, width, curve.fields.Fr.ORDER - pick([1n, 2n])),
      g2(curve, width, 3n),
    ])

  function recovery() {
    const hash = bytes(32)
    const { r, s } = secp256k1.Signature.fromBytes(secp256k1.sign(hexToBytes(hash), key(), { prehash: false }))
    const order = secp256k1.Point.Fn.ORDER
    return concat([
      hash,
      numbers(32, pick([27, 27, 28, 28, 0, 29, 283]), pick([r, r, r, 0n, order]), pick([s, s, order - s, 0n, order])),
    ])
  }
  function modularPower() {
    const lengths = many(3, () => pick([0, 1, 2, 32, 33, 64]))
    return concat([
      numbers(32, ...lengths),
      ...lengths.map((length) => (random.chance(15) ? numbers(length || 1, below(2)) : bytes(length))),
    ])
  }
  function verification() {
    const [hash, secret] = [bytes(32), key()]
    const signature = p256.sign(hexToBytes(hash), secret, { prehash: false, lowS: false })
    return concat([hash, bytesToHex(signature), bytesToHex(p256.getPublicKey(secret, false).slice(1))])
  }
  const actorCall = (type: string, target: Hex | bigint) => () =>
    encodeAbiParameters(parseAbiParameters(`uint64, uint256, uint64, uint64, bytes, ${type}`), [
      pick([CURRENT_TOTAL_POWER, 0n, 2n]),
      0n,
      pick([0n, 0n, 1n, 1n, 2n]),
      pick([0n, 0n, 0n, 0x51n, 0x71n]),
      pick<Hex>(['0x', '0x', '0x80']),
      target,
    ])

  return new Map([
    [1n, recovery],
    ...[2n, 3n, 4n, 0xan, 0x12n, 0xffn, 0x101n, FILECOIN + 4n, FILECOIN + 7n].map(
      (address) => [address, anything] as const,
    ),
    [5n, modularPower],
    [
      6n,
      () =>
        concat([g1(bn254, 32, BigInt(1 + below(3))), g1(bn254, 32, pick([1n, scalar(), bn254.fields.Fr.ORDER - 1n]))]),
    ],
    [7n, () => concat([g1(bn254, 32), numbers(32, pick([random.word(), bn254.fields.Fr.ORDER]))])],
    [8n, pairs(bn254, 32)],
    [9n, () => concat([numbers(4, pick([0, 1, 12, 300])), bytes(208), numbers(1, pick([0, 1, 1, 2]))])],
    [0xbn, () => concat([g1(bls12_381, 64), g1(bls12_381, 64)])],
    [0xcn, () => concat([g1(bls12_381, 64), numbers(32, random.word())])],
    [0xdn, () => concat([g2(bls12_381, 64), g2(bls12_381, 64)])],
    [0xen, () => concat([g2(bls12_381, 64), numbers(32, random.word())])],
    [0xfn, pairs(bls12_381, 64)],
    [0x10n, () => numbers(64, random.word())],
    [0x11n, () => numbers(64, random.word(), random.word())],
    [0x100n, verification],
    [
      FILECOIN + 1n,
      () =>
        pick<Hex>([
          '0x0004',
          '0x00ff7f',
          `0x040a${'00'.repeat(20)}`,
          concat(['0x040a', bytes(20)]),
          concat(['0x01', bytes(20)]),
        ]),
    ],
    [FILECOIN + 2n, () => numbers(32, pick([0, 4, 100 + below(5), 1000 + below(30), 2n ** 63n, 2n ** 64n]))],
    [FILECOIN + 3n, actorCall('bytes', '0x0004')],
    [FILECOIN + 5n, actorCall('uint64', 4n)],
    [FILECOIN + 6n, () => numbers(32, height + BigInt(pick([-5, -1, 0, 1, 1000])))],
  ])
}

function damaged(random: Random, input: Hex): Hex {
  const bytes = hexToBytes(input)
  const at = random.below(bytes.length + 1)
  // A changed length or count of rounds would only make both sides work for seconds.
  const flipped = bytes.map((byte, index) => (index === Math.max(at, 95) ? byte ^ 1 : byte))
  return random.pick([
    bytesToHex(flipped),
    bytesToHex(bytes.slice(0, at)),
    concat([input, random.bytes(3)]),
    '0x' as const,
  ])
}

export function precompileProgram(random: Random, address: bigint, good: Hex): Hex {
  const input = random.chance(65) ? good : damaged(random, good)
  const kind = random.pick(['CALL', 'STATICCALL', 'DELEGATECALL', 'DELEGATECALL'])
  const call = calling(address, {
    kind,
    gas: random.pick(['GAS', 'GAS', 0]),
    value: random.pick([0, 0, 1, 10n ** 30n]),
    input: [0, size(input)],
  })
  // The status, with what became of the precompile's account folded in.
  return asm(
    write(0, input),
    call,
    op('EXTCODEHASH', address),
    'ADD',
    op('SHL', 8, op('BALANCE', address)),
    'ADD',
    RETURN_CALL,
  )
}
