import { decode } from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { fromBigInt, toBigInt } from '../codec/bytes.ts'
import { encodeCbor } from '../codec/cbor.ts'
import { hamtSlot } from '../codec/state-tree.ts'
import { type ByteString, fromByteString, toByteString } from './job.ts'

const BUCKET_SIZE = 3

type HamtEntry = [key: Uint8Array, value: unknown]
type HamtNode = [bitfield: Uint8Array, pointers: (CID | HamtEntry[])[]]

export interface CborStore {
  get(cid: ByteString): Uint8Array
  put(cbor: Uint8Array): ByteString
}

export const toLink = (cid: ByteString): CID => CID.decode(fromByteString(cid))

const byKey = ([a]: HamtEntry, [b]: HamtEntry) => (toByteString(a) < toByteString(b) ? -1 : 1)

/** Adds a new key to one of Filecoin's hash tries, and gives its new root. */
export function addToHamt(store: CborStore, root: CID, added: HamtEntry): CID {
  const load = (link: CID) => decode<HamtNode>(store.get(toByteString(link.bytes)))
  const save = (node: HamtNode) => toLink(store.put(encodeCbor(node)))

  function add([bitfield, pointers]: HamtNode, entry: HamtEntry, level: number): HamtNode {
    const bits = toBigInt(bitfield)
    const { bit, index } = hamtSlot(entry[0], level, bits)
    const old = bits & bit ? pointers[index] : undefined
    return [fromBigInt(bits | bit), pointers.toSpliced(index, old ? 1 : 0, addBelow(old ?? [], entry, level + 1))]
  }

  function addBelow(pointer: CID | HamtEntry[], entry: HamtEntry, level: number): CID | HamtEntry[] {
    if (!Array.isArray(pointer)) return save(add(load(pointer), entry, level))
    const entries = [...pointer, entry]
    if (entries.length <= BUCKET_SIZE) return entries.sort(byKey)
    return save(entries.reduce<HamtNode>((node, each) => add(node, each, level), [new Uint8Array(), []]))
  }

  return save(add(load(root), added, 0))
}
