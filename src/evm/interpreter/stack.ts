// The EVM's stack, and arithmetic on its words in place. A bigint for each word would cost an allocation for each
// instruction, so a word is eight 32-bit limbs, the lowest first, and is named by the index of that limb.
//
// All frames use the one array, since only one runs at a time. A frame that waits takes its words with it.
// An operation is given its deepest operand, `at`, and leaves its result there.

const LIMBS = 8
/** The limbs of a word. This file uses `LIMBS`, because V8 does not constant-fold an export. */
export const WORD = LIMBS
export const MAX_STACK_WORDS = 1024

const limbs = new Uint32Array((MAX_STACK_WORDS + 1) * LIMBS)
// Other views of the same words. Every platform that runs Node or workerd is little-endian, but for s390x.
const halves = new Uint16Array(limbs.buffer)
const doubles = new BigUint64Array(limbs.buffer)

const limb = (index: number) => limbs[index] as number
const double = (index: number) => doubles[index] as bigint
const half = (index: number) => halves[index] as number

export const save = (end: number): Uint32Array => limbs.slice(0, end)
export const restore = (saved: Uint32Array): void => limbs.set(saved)

/** `value` is below 2^32. */
export function setSmall(at: number, value: number): void {
  limbs[at] = value
  limbs[at + 1] = limbs[at + 2] = limbs[at + 3] = limbs[at + 4] = limbs[at + 5] = limbs[at + 6] = limbs[at + 7] = 0
}

const isSmall = (at: number) =>
  !(limb(at + 1) | limb(at + 2) | limb(at + 3) | limb(at + 4) | limb(at + 5) | limb(at + 6) | limb(at + 7))

/** The word as an offset or a size. Any from 2^32 up is 2^32, which is out of every range. */
export const toSize = (at: number): number => (isSmall(at) ? limb(at) : 2 ** 32)
export const isZero = (at: number): boolean => !limb(at) && isSmall(at)
export const lowestByte = (at: number): number => limb(at) & 0xff

/** The count of limbs without the leading zeros. */
function lengthOf(at: number): number {
  let length = LIMBS
  while (length && !limb(at + length - 1)) length--
  return length
}

export function bitLength(at: number): number {
  const length = lengthOf(at)
  return length && length * 32 - Math.clz32(limb(at + length - 1))
}

export function read(at: number): bigint {
  const lowest = at >> 1
  let index = lowest + (Math.max(lengthOf(at) - 1, 0) >> 1)
  let value = double(index)
  while (index > lowest) value = (value << 64n) | double(--index)
  return value
}

/** Takes the value modulo 2^256, so also a negative one. */
export function write(at: number, value: bigint): void {
  const lowest = at >> 1
  doubles[lowest] = value
  doubles[lowest + 1] = value >> 64n
  doubles[lowest + 2] = value >> 128n
  doubles[lowest + 3] = value >> 192n
}

export function setLimbs(at: number, source: Int32Array, from: number): void {
  for (let i = 0; i < LIMBS; i++) limbs[at + i] = source[from + i] as number
}

/** From 32 big-endian bytes. */
export function load(at: number, bytes: DataView, offset: number): void {
  for (let i = 0; i < LIMBS; i++) limbs[at + i] = bytes.getUint32(offset + 28 - i * 4)
}

/** The same from bytes that have no DataView, which are read as if zeros followed them. */
export function loadPadded(at: number, bytes: Uint8Array, offset: number): void {
  for (let i = 0; i < LIMBS; i++) {
    let value = 0
    for (let from = offset + 28 - i * 4, end = from + 4; from < end; from++)
      value = (value << 8) | (from < bytes.length ? (bytes[from] as number) : 0)
    limbs[at + i] = value
  }
}

export function store(at: number, bytes: DataView, offset: number): void {
  for (let i = 0; i < LIMBS; i++) bytes.setUint32(offset + 28 - i * 4, limb(at + i))
}

// The commonest operations are unrolled, since V8 does not unroll a loop that it has inlined.

export function copy(to: number, from: number): void {
  const a = to >> 1
  const b = from >> 1
  doubles[a] = double(b)
  doubles[a + 1] = double(b + 1)
  doubles[a + 2] = double(b + 2)
  doubles[a + 3] = double(b + 3)
}

function swapDoubles(a: number, b: number): void {
  const value = double(a)
  doubles[a] = double(b)
  doubles[b] = value
}

export function swap(first: number, second: number): void {
  const a = first >> 1
  const b = second >> 1
  swapDoubles(a, b)
  swapDoubles(a + 1, b + 1)
  swapDoubles(a + 2, b + 2)
  swapDoubles(a + 3, b + 3)
}

// A carry is taken from the top bits of the operands and the result, which keeps the arithmetic in 32 bits.

function addLimb(at: number, carry: number): number {
  const a = limb(at + LIMBS) | 0
  const b = limb(at) | 0
  const sum = (a + b + carry) | 0
  limbs[at] = sum
  return ((a & b) | ((a | b) & ~sum)) >>> 31
}

function subtractLimb(at: number, borrow: number): number {
  const a = limb(at + LIMBS) | 0
  const b = limb(at) | 0
  const difference = (a - b - borrow) | 0
  limbs[at] = difference
  return ((~a & b) | (~(a ^ b) & difference)) >>> 31
}

export function add(at: number): void {
  const carry = addLimb(at + 3, addLimb(at + 2, addLimb(at + 1, addLimb(at, 0))))
  addLimb(at + 7, addLimb(at + 6, addLimb(at + 5, addLimb(at + 4, carry))))
}

export function subtract(at: number): void {
  const borrow = subtractLimb(at + 3, subtractLimb(at + 2, subtractLimb(at + 1, subtractLimb(at, 0))))
  subtractLimb(at + 7, subtractLimb(at + 6, subtractLimb(at + 5, subtractLimb(at + 4, borrow))))
}

/** A word past the top of the fullest stack. */
const SCRATCH = MAX_STACK_WORDS * LIMBS

/**
 * Sums the products a column at a time. A column's low limb is exact by `imul`, and its sum as a double is then near
 * enough to round to the carry.
 */
export function multiply(at: number): void {
  const length = lengthOf(at)
  const topLength = lengthOf(at + LIMBS)
  for (let column = 0, carry = 0; column < LIMBS; column++) {
    let low = carry | 0
    let sum = carry
    for (let i = Math.max(0, column + 1 - length); i <= column && i < topLength; i++) {
      const a = limb(at + LIMBS + i)
      const b = limb(at + column - i)
      low = (low + Math.imul(a, b)) | 0
      sum += a * b
    }
    limbs[SCRATCH + column] = low
    carry = Math.floor((sum - (low >>> 0)) * 2 ** -32 + 0.5)
  }
  copy(at, SCRATCH)
}

/** Divides by one limb. It leaves the quotient, and returns the remainder. */
function divideShort(at: number): number {
  const divisor = limb(at)
  const length = lengthOf(at + LIMBS)
  let remainder = 0
  setSmall(at, 0)
  // A step must stay below 2^53, where a double is exact. With a small divisor that allows a whole limb.
  if (divisor < 2 ** 20) {
    for (let i = length - 1; i >= 0; i--) {
      const part = remainder * 2 ** 32 + limb(at + LIMBS + i)
      const digit = Math.floor(part / divisor)
      limbs[at + i] = digit
      remainder = part - digit * divisor
    }
    return remainder
  }
  for (let i = 2 * length - 1; i >= 0; i--) {
    const part = remainder * 2 ** 16 + half(2 * (at + LIMBS) + i)
    const digit = Math.floor(part / divisor)
    halves[2 * at + i] = digit
    remainder = part - digit * divisor
  }
  return remainder
}

export function divide(at: number): void {
  if (!isSmall(at)) write(at, read(at + LIMBS) / read(at))
  else if (limb(at)) divideShort(at)
}

export function modulo(at: number): void {
  if (!isSmall(at)) write(at, read(at + LIMBS) % read(at))
  else if (limb(at)) setSmall(at, divideShort(at))
}

/** Negative, zero or positive, as the top operand is below, at or above the other. */
function compare(at: number): number {
  let i = at + LIMBS - 1
  while (i > at && limb(i + LIMBS) === limb(i)) i--
  return limb(i + LIMBS) - limb(i)
}

const signOf = (at: number) => limb(at + LIMBS - 1) >>> 31
const compareSigned = (at: number) => signOf(at) - signOf(at + LIMBS) || compare(at)

export const lessThan = (at: number): void => setSmall(at, compare(at) < 0 ? 1 : 0)
export const greaterThan = (at: number): void => setSmall(at, compare(at) > 0 ? 1 : 0)
export const signedLessThan = (at: number): void => setSmall(at, compareSigned(at) < 0 ? 1 : 0)
export const signedGreaterThan = (at: number): void => setSmall(at, compareSigned(at) > 0 ? 1 : 0)
export const equal = (at: number): void => setSmall(at, compare(at) === 0 ? 1 : 0)
export const equalsZero = (at: number): void => setSmall(at, isZero(at) ? 1 : 0)
export const countLeadingZeros = (at: number): void => setSmall(at, 256 - bitLength(at))

export function and(at: number): void {
  for (let i = at; i < at + LIMBS; i++) limbs[i] = limb(i) & limb(i + LIMBS)
}

export function or(at: number): void {
  for (let i = at; i < at + LIMBS; i++) limbs[i] = limb(i) | limb(i + LIMBS)
}

export function xor(at: number): void {
  for (let i = at; i < at + LIMBS; i++) limbs[i] = limb(i) ^ limb(i + LIMBS)
}

export function not(at: number): void {
  for (let i = at; i < at + LIMBS; i++) limbs[i] = ~limb(i)
}

export function byte(at: number): void {
  const index = 31 - toSize(at + LIMBS)
  setSmall(at, index < 0 ? 0 : (limb(at + (index >> 2)) >>> ((index & 3) * 8)) & 0xff)
}

export function signExtend(at: number): void {
  const index = toSize(at + LIMBS)
  if (index >= 31) return
  const last = at + (index >> 2)
  const unused = 24 - (index & 3) * 8
  const extended = (limb(last) << unused) >> unused
  limbs[last] = extended
  for (let i = last + 1; i < at + LIMBS; i++) limbs[i] = extended >> 31
}

// JavaScript shifts modulo 32, so the bits from a neighbouring limb are shifted in two steps.

export function shiftLeft(at: number): void {
  const count = Math.min(toSize(at + LIMBS), 256)
  const bits = count & 31
  for (let to = at + LIMBS - 1, from = to - (count >> 5); to >= at; to--, from--) {
    const lower = from > at ? limb(from - 1) : 0
    limbs[to] = from < at ? 0 : (limb(from) << bits) | ((lower >>> 1) >>> (31 - bits))
  }
}

function shiftRightWith(at: number, fill: number): void {
  const count = Math.min(toSize(at + LIMBS), 256)
  const bits = count & 31
  const last = at + LIMBS - 1
  let from = at + (count >> 5)
  for (let to = at, lower = from > last ? fill : limb(from) | 0; to <= last; to++) {
    const higher = ++from > last ? fill : limb(from) | 0
    limbs[to] = (lower >>> bits) | ((higher << 1) << (31 - bits))
    lower = higher
  }
}

export const shiftRight = (at: number): void => shiftRightWith(at, 0)
export const shiftRightSigned = (at: number): void => shiftRightWith(at, -signOf(at))

// The rest are rare, or cost the FVM far more than a bigint costs here.

const readSigned = (at: number) => BigInt.asIntN(256, read(at))

export function signedDivide(at: number): void {
  if (!isZero(at)) write(at, readSigned(at + LIMBS) / readSigned(at))
}

export function signedModulo(at: number): void {
  if (!isZero(at)) write(at, readSigned(at + LIMBS) % readSigned(at))
}

export function addModulo(at: number): void {
  if (!isZero(at)) write(at, (read(at + 2 * LIMBS) + read(at + LIMBS)) % read(at))
}

export function multiplyModulo(at: number): void {
  if (!isZero(at)) write(at, (read(at + 2 * LIMBS) * read(at + LIMBS)) % read(at))
}

export function power(at: number): void {
  const base = read(at + LIMBS)
  let result = 1n
  for (let bit = bitLength(at) - 1; bit >= 0; bit--) {
    const square = result * result
    result = BigInt.asUintN(256, (limb(at + (bit >> 5)) >>> (bit & 31)) & 1 ? square * base : square)
  }
  write(at, result)
}
