import { decode } from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { fromBigInt, toBigInt } from '../codec/bytes.ts'
import { encodeCbor } from '../codec/cbor.ts'
import { hamtSlot } from '../codec/state-tree.ts'
import { bytesOf, type Key, keyOf } from './job.ts'

const BUCKET_SIZE = 3

type Entry = [key: Uint8Array, value: unknown]
type Node = [bitfield: Uint8Array, pointers: (CID | Entry[])[]]

export interface CborStore {
  get(cid: Key): Uint8Array
  put(cbor: Uint8Array): Key
}

export const toLink = (cid: Key): CID => CID.decode(bytesOf(cid))

const byKey = ([a]: Entry, [b]: Entry) => (keyOf(a) < keyOf(b) ? -1 : 1)

/** Adds a new key to one of Filecoin's hash tries, and gives its new root. */
export function addToHamt(store: CborStore, root: CID, added: Entry): CID {
  const load = (link: CID) => decode<Node>(store.get(keyOf(link.bytes)))
  const save = (node: Node) => toLink(store.put(encodeCbor(node)))

  function add([bitfield, pointers]: Node, entry: Entry, level: number): Node {
    const bits = toBigInt(bitfield)
    const { bit, index } = hamtSlot(entry[0], level, bits)
    const old = bits & bit ? pointers[index] : undefined
    return [fromBigInt(bits | bit), pointers.toSpliced(index, old ? 1 : 0, addBelow(old ?? [], entry, level + 1))]
  }

  function addBelow(pointer: CID | Entry[], entry: Entry, level: number): CID | Entry[] {
    if (!Array.isArray(pointer)) return save(add(load(pointer), entry, level))
    const entries = [...pointer, entry]
    if (entries.length <= BUCKET_SIZE) return entries.sort(byKey)
    return save(entries.reduce<Node>((node, each) => add(node, each, level), [new Uint8Array(), []]))
  }

  return save(add(load(root), added, 0))
}
