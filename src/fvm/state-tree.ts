import { decode } from '@ipld/dag-cbor'
import type { CID } from 'multiformats/cid'
import { decodeAddress, maskId } from '../codec/address.ts'
import { type Hex, toHex } from '../codec/bytes.ts'
import { CODEC, encodeCbor } from '../codec/cbor.ts'
import { ACTOR_ID } from '../codec/fvm.ts'
import { cidKeyOf, type IpldBlock, toBlock } from './blocks.ts'
import { addToHamt, type CborStore } from './hamt.ts'
import { type ByteString, type FvmActor, fromByteString, type StateChanges, toByteString } from './job.ts'

/** The state that a job starts from. */
export interface BaseState {
  actor(id: bigint): FvmActor | null
  resolve(address: ByteString): bigint | undefined
  block(cid: ByteString): IpldBlock
}

/** A base state with changes on top, which can be taken back to a checkpoint. */
export interface StateTree extends BaseState {
  setActor(id: bigint, actor: FvmActor | null): void
  /** Notes an address that the init actor has put in its own state. */
  mapAddress(address: ByteString, id: bigint): void
  /** Gives an address the next id, as a send to it does. */
  register(address: ByteString): bigint
  /** Must come before the init actor runs. */
  listRegistered(): void
  putBlock(block: IpldBlock): ByteString
  cbor: CborStore
  /** Sets a key of any map so that `revertTo` takes it back. */
  journal<K, V>(map: Map<K, V>, key: K, value: V): void
  checkpoint(): number
  revertTo(checkpoint: number): void
  changes(): StateChanges
}

type InitState = [addresses: CID, nextId: number | bigint, networkName: string]

const EMPTY_LIST = toBlock(CODEC.dagCbor, encodeCbor([]))

/** The state of an actor that has not been constructed. */
export const EMPTY_HEAD = cidKeyOf(EMPTY_LIST.codec, EMPTY_LIST.data)

export const emptyActor = (code: ByteString, delegatedAddress?: ByteString): FvmActor => ({
  code,
  head: EMPTY_HEAD,
  nonce: 0n,
  balance: 0n,
  delegatedAddress,
})

const ETHEREUM_PREFIX = toByteString(Uint8Array.of(4, Number(ACTOR_ID.addressManager)))

export const isEthereumAddress = (address: ByteString): boolean => address.startsWith(ETHEREUM_PREFIX)

export function ethereumAddressOf(id: bigint, actor: FvmActor | null): Hex {
  const address = actor?.delegatedAddress
  return address?.length === 22 && isEthereumAddress(address) ? toHex(fromByteString(address.slice(2))) : maskId(id)
}

export function createStateTree(base: BaseState): StateTree {
  const actors = new Map<bigint, FvmActor | null>()
  const addresses = new Map<ByteString, bigint>()
  const blocks = new Map<ByteString, IpldBlock>()
  const undo: (() => void)[] = []

  function journal<K, V>(map: Map<K, V>, key: K, value: V) {
    const old = map.get(key)
    undo.push(() => (old === undefined ? map.delete(key) : map.set(key, old)))
    map.set(key, value)
  }

  function actor(id: bigint): FvmActor | null {
    const changed = actors.get(id)
    return changed === undefined ? base.actor(id) : changed
  }

  const block = (cid: ByteString) => (cid === EMPTY_HEAD ? EMPTY_LIST : (blocks.get(cid) ?? base.block(cid)))

  function putBlock(added: IpldBlock): ByteString {
    const cid = cidKeyOf(added.codec, added.data)
    blocks.set(cid, added)
    return cid
  }

  const cbor: CborStore = { get: (cid) => block(cid).data, put: (data) => putBlock(toBlock(CODEC.dagCbor, data)) }

  function readInit() {
    const { unlisted = [], ...init } = actor(ACTOR_ID.init) as FvmActor
    const [root, nextId, networkName] = decode<InitState>(cbor.get(init.head))
    return { init, unlisted, root, nextId: BigInt(nextId), networkName }
  }

  return {
    actor,
    block,
    putBlock,
    cbor,
    journal,
    resolve(address) {
      if (address.charCodeAt(0)) return addresses.get(address) ?? base.resolve(address)
      return (decodeAddress(fromByteString(address)) as { id: bigint }).id
    },
    setActor: (id, changed) => journal(actors, id, changed),
    mapAddress: (address, id) => journal(addresses, address, id),
    // Listing an address reads a path of a large trie, and its price does not depend on that. So it is put off.
    register(address) {
      const { init, unlisted, nextId } = readInit()
      const id = nextId + BigInt(unlisted.length)
      journal(actors, ACTOR_ID.init, { ...init, unlisted: [...unlisted, address] })
      journal(addresses, address, id)
      return id
    },
    listRegistered() {
      if (!actor(ACTOR_ID.init)?.unlisted) return
      let { init, unlisted, root, nextId, networkName } = readInit()
      for (const address of unlisted) root = addToHamt(cbor, root, [fromByteString(address), nextId++])
      journal(actors, ACTOR_ID.init, { ...init, head: cbor.put(encodeCbor([root, nextId, networkName])) })
    },
    checkpoint: () => undo.length,
    revertTo(checkpoint) {
      while (undo.length > checkpoint) undo.pop()?.()
    },
    changes: () => ({ actors, addresses, blocks: new Map([...blocks].map(([cid, { data }]) => [cid, data])) }),
  }
}
