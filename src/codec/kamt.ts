import { z } from 'zod'
import { toBigInt } from './bytes.ts'
import { CborBytes, CborLink, decodeCbor } from './cbor.ts'
import type { Cid } from './cid.ts'
import { FormatError } from './error.ts'

const KEY_BITS = 256
const BITS_PER_LEVEL = 5

type Pointer = { values: [key: bigint, value: bigint][] } | { link: Cid; skippedBits: number }

/** A node of the trie that holds a contract's storage: a pointer, or none, for each value of five key bits. */
export type KamtNode = readonly (Pointer | undefined)[]

const Word = CborBytes.refine((bytes) => bytes.length <= 32).transform(toBigInt)
const Node = z.tuple([
  CborBytes.refine((bytes) => bytes.length <= 4).transform(toBigInt),
  z.array(
    z.union([
      z.object({ v: z.array(z.tuple([Word, Word])) }).transform(({ v }) => ({ values: v })),
      z
        .object({ l: z.tuple([CborLink, z.int().min(0).max(KEY_BITS), CborBytes]) })
        .transform(({ l }) => ({ link: l[0], skippedBits: l[1] })),
    ]),
  ),
])

export function decodeKamtNode(cbor: Uint8Array): KamtNode {
  const [bitfield, pointers] = decodeCbor(Node, cbor, 'storage node')
  let used = 0
  const node = Array.from({ length: 2 ** BITS_PER_LEVEL }, (_, index) =>
    (bitfield >> BigInt(index)) & 1n ? pointers[used++] : undefined,
  )
  if (used !== pointers.length) throw new FormatError('malformed storage node')
  return node
}

/**
 * Looks a slot up, yielding the CID of each node that it needs, so that the caller decides how to load them.
 * The bits that a link skips need no comparing: a key that differs there is not in the leaf that it reaches.
 */
export function* lookUpSlot(root: Cid, slot: bigint): Generator<Cid, bigint, KamtNode> {
  let cid = root
  for (let left = KEY_BITS; left > 0; ) {
    const width = Math.min(BITS_PER_LEVEL, left)
    left -= width
    const pointer = (yield cid)[Number(BigInt.asUintN(width, slot >> BigInt(left)))]
    if (!pointer) return 0n
    if ('values' in pointer) return pointer.values.find(([key]) => key === slot)?.[1] ?? 0n
    cid = pointer.link
    left -= pointer.skippedBits
  }
  throw new FormatError('storage is nested deeper than its keys are long')
}
