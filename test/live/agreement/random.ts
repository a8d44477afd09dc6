import { bytesToHex, type Hex, keccak256, toHex } from 'viem'

export type Random = ReturnType<typeof createRandom>

const EDGES = [0n, 1n, 2n, 7n, 8n, 30n, 31n, 32n, 33n, 255n, 256n, 257n].concat(
  [32n, 64n, 128n, 160n, 255n, 256n].flatMap((bits) => [2n ** bits - 1n, 2n ** bits, 2n ** bits + 1n, -(2n ** bits)]),
  [-1n, -2n, -7n],
)

/** The same seed gives the same cases. */
export function createRandom(seed: string) {
  let state = keccak256(toHex(seed))

  function bits(count: number): bigint {
    state = keccak256(state)
    return BigInt.asUintN(count, BigInt(state))
  }

  const below = (limit: number) => Number(bits(48) % BigInt(limit))
  const pick = <T>(choices: readonly T[]) => choices[below(choices.length)] as T
  const many = <T>(count: number, make: (index: number) => T) =>
    Array.from({ length: count }, (_, index) => make(index))

  return {
    bits,
    below,
    pick,
    many,
    chance: (percent: number) => below(100) < percent,
    bytes: (length: number): Hex => bytesToHex(Uint8Array.from(many(length, () => below(256)))),
    /** Half of them are at the edges of arithmetic. */
    word: () => BigInt.asUintN(256, below(2) ? pick(EDGES) : bits(1 + below(256))),
  }
}
