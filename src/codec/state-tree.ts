// An actor from a state's root, for a state that no tipset names yet and that the node's own methods cannot read.

import { sha256 } from '@noble/hashes/sha2.js'
import { equals } from 'multiformats/bytes'
import { z } from 'zod'
import { decodeAddress, encodeAddress, formatAddress, type Prefix, parseAddress } from './address.ts'
import { toBigInt } from './bytes.ts'
import { CborBytes, CborInteger, CborLink, decodeCbor } from './cbor.ts'
import type { Cid } from './cid.ts'
import { ACTOR_ID } from './fvm.ts'
import { CborAmount } from './message.ts'

export interface Actor {
  code: Cid
  head: Cid
  nonce: bigint
  balance: bigint
  delegatedAddress: string | undefined
}

export interface FoundActor {
  id: bigint
  actor: Actor
}

const BITS_PER_LEVEL = 5

/** Where a key belongs in a node of one of Filecoin's hash tries: its bit, and the index of its pointer. */
export function hamtSlot(key: Uint8Array, level: number, bitfield: bigint): { bit: bigint; index: number } {
  const bit = 1n << ((toBigInt(sha256(key)) >> BigInt(256 - BITS_PER_LEVEL * (level + 1))) & 31n)
  return { bit, index: (bitfield % bit).toString(2).replaceAll('0', '').length }
}

const Node = z.tuple([CborBytes, z.array(z.union([CborLink, z.array(z.tuple([CborBytes, z.unknown()]))]))])
const Root = z.tuple([z.int(), CborLink, CborLink])
const InitState = z.tuple([CborLink], z.unknown())
const StoredActor = z.tuple([CborLink, CborLink, CborInteger, CborAmount, CborBytes.nullable()])

export async function findActor(
  read: (cid: Cid) => Promise<Uint8Array>,
  root: Cid,
  address: string,
  prefix: Prefix,
): Promise<FoundActor | undefined> {
  async function lookUp(node: Cid, key: Uint8Array, level = 0): Promise<unknown> {
    const [bitfield, pointers] = decodeCbor(Node, await read(node), 'trie node')
    const { bit, index } = hamtSlot(key, level, toBigInt(bitfield))
    const pointer = toBigInt(bitfield) & bit ? pointers[index] : undefined
    return typeof pointer === 'string'
      ? lookUp(pointer, key, level + 1)
      : pointer?.find(([own]) => equals(own, key))?.[1]
  }

  async function withId(id: bigint): Promise<FoundActor | undefined> {
    const [, actors] = decodeCbor(Root, await read(root), 'state root')
    const stored = await lookUp(actors, encodeAddress({ protocol: 0, id }))
    if (!stored) return undefined
    const [code, head, nonce, balance, delegated] = StoredActor.parse(stored)
    const delegatedAddress = delegated ? formatAddress(decodeAddress(delegated), prefix) : undefined
    return { id, actor: { code, head, nonce, balance, delegatedAddress } }
  }

  const parsed = parseAddress(address)
  if (parsed.protocol === 0) return withId(parsed.id)
  const { actor: init } = (await withId(ACTOR_ID.init)) as FoundActor
  const [addresses] = decodeCbor(InitState, await read(init.head), 'init actor state')
  const id = await lookUp(addresses, encodeAddress(parsed))
  return id === undefined ? undefined : withId(CborInteger.parse(id))
}
