import { z } from 'zod'
import { toBigInt } from './bytes.ts'
import { CborBytes, CborLink, decodeCbor } from './cbor.ts'
import type { Cid } from './cid.ts'
import { FormatError } from './error.ts'

const KEY_BITS = 256
const BITS_PER_LEVEL = 5
/** The last level has one bit, so a leaf holds two neighbouring slots. */
export const KAMT_LEVELS = Math.ceil(KEY_BITS / BITS_PER_LEVEL)

type Pointer = { values: [key: bigint, value: bigint][] } | { link: Cid; skippedBits: number }

/** A node of the trie that holds a contract's storage. */
export interface KamtNode {
  /** One, or none, for each value of five key bits. */
  pointers: readonly (Pointer | undefined)[]
  bytes: number
}

export interface StoredSlot {
  value: bigint
  /** The nodes on the way to it, on which its price depends. */
  path: readonly { level: number; bytes: number }[]
}

/** A key as one digit for each level. */
export const toKamtDigits = (slot: bigint): string => (slot << 4n).toString(32).padStart(KAMT_LEVELS, '0')

const Word = CborBytes.refine((bytes) => bytes.length <= 32).transform(toBigInt)
const Node = z.compile(
  z.tuple([
    CborBytes.refine((bytes) => bytes.length <= 4).transform(toBigInt),
    z.array(
      z.union([
        z.object({ v: z.array(z.tuple([Word, Word])) }).transform(({ v }) => ({ values: v })),
        z
          .object({ l: z.tuple([CborLink, z.int().min(0).max(KEY_BITS), CborBytes]) })
          .transform(({ l }) => ({ link: l[0], skippedBits: l[1] })),
      ]),
    ),
  ]),
)

export function decodeKamtNode(cbor: Uint8Array): KamtNode {
  const [bitfield, pointers] = decodeCbor(Node, cbor, 'storage node')
  let used = 0
  const node = Array.from({ length: 2 ** BITS_PER_LEVEL }, (_, index) =>
    (bitfield >> BigInt(index)) & 1n ? pointers[used++] : undefined,
  )
  if (used !== pointers.length) throw new FormatError('malformed storage node')
  return { pointers: node, bytes: cbor.length }
}

/**
 * Looks a slot up, yielding the CID of each node that it needs, so that the caller decides how to load them.
 * The bits that a link skips need no comparing: a key that differs there is not in the leaf that it reaches.
 */
export function* lookUpSlot(root: Cid, slot: bigint): Generator<Cid, StoredSlot, KamtNode> {
  const path = []
  let cid = root
  for (let left = KEY_BITS; left > 0; ) {
    const { pointers, bytes } = yield cid
    path.push({ level: (KEY_BITS - left) / BITS_PER_LEVEL, bytes })
    const width = Math.min(BITS_PER_LEVEL, left)
    left -= width
    const pointer = pointers[Number(BigInt.asUintN(width, slot >> BigInt(left)))]
    if (!pointer || 'values' in pointer)
      return { value: pointer?.values.find(([key]) => key === slot)?.[1] ?? 0n, path }
    cid = pointer.link
    left -= pointer.skippedBits
  }
  throw new FormatError('storage is nested deeper than its keys are long')
}
