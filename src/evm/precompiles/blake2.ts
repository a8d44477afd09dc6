// BLAKE2b's compression function with any number of rounds (EIP-152, RFC 7693). Hash libraries fix the rounds at 12.

import { span } from '../../support/index.ts'

const INPUT_BYTES = 213

const IV = [
  0x6a09e667f3bcc908n,
  0xbb67ae8584caa73bn,
  0x3c6ef372fe94f82bn,
  0xa54ff53a5f1d36f1n,
  0x510e527fade682d1n,
  0x9b05688c2b3e6c1fn,
  0x1f83d9abfb41bd6bn,
  0x5be0cd19137e2179n,
]

const digits = (rows: string) => rows.split(' ').map((row) => [...row].map((digit) => Number.parseInt(digit, 16)))

/** The order in which each round takes the message's words. */
const SIGMA = digits(
  '0123456789abcdef ea489fd61c02b753 b8c052fdae367194 7931dcbe265a40f8 905724afe1bc683d ' +
    '2c6a0b834d75fe19 c51fed4a0763928b db7ec13950f4862a 6fe9b308c2d714a5 a2847615fb9e3cd0',
)
/** The four words of the state that each step of a round mixes: the columns, then the diagonals. */
const MIXES = digits('048c 159d 26ae 37bf 05af 16bc 278d 349e')

/** Undefined for input of the wrong form. */
export function compress(input: Uint8Array): Uint8Array | undefined {
  const isFinal = input[INPUT_BYTES - 1] as number
  if (input.length !== INPUT_BYTES || isFinal > 1) return undefined
  const view = new DataView(input.buffer, input.byteOffset)
  // The state's 8 words, the message's 16, and the counter's 2.
  const given = (index: number) => view.getBigUint64(4 + index * 8, true)
  const state = BigUint64Array.from([...span(0, 7).map(given), ...IV])
  const get = (index: number) => state[index] as bigint
  state[12] = get(12) ^ given(24)
  state[13] = get(13) ^ given(25)
  if (isFinal) state[14] = ~get(14)

  function mix(sum: number, addend: number, extra: bigint, rotated: number, bits: bigint) {
    state[sum] = get(sum) + get(addend) + extra
    const value = get(rotated) ^ get(sum)
    state[rotated] = (value >> bits) | (value << (64n - bits))
  }

  for (let round = 0; round < view.getUint32(0); round++) {
    const order = SIGMA[round % SIGMA.length] as number[]
    const message = (index: number) => given(8 + (order[index] as number))
    for (const [step, [a = 0, b = 0, c = 0, d = 0]] of MIXES.entries()) {
      mix(a, b, message(2 * step), d, 32n)
      mix(c, d, 0n, b, 24n)
      mix(a, b, message(2 * step + 1), d, 16n)
      mix(c, d, 0n, b, 63n)
    }
  }

  const output = new DataView(new ArrayBuffer(64))
  for (const index of span(0, 7)) output.setBigUint64(index * 8, given(index) ^ get(index) ^ get(index + 8), true)
  return new Uint8Array(output.buffer)
}
