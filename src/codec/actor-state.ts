import { z } from 'zod'
import { decodeAddress, type FilecoinAddress } from './address.ts'
import { type Hex, toHex } from './bytes.ts'
import { CborBytes, CborInteger, CborLink, decodeCbor } from './cbor.ts'
import type { Cid } from './cid.ts'

export interface ContractState {
  bytecode: Cid
  codeHash: Hex
  storageRoot: Cid
  nonce: bigint
  /** It has destroyed itself: no code, no storage, nonce 0. */
  destroyed: boolean
}

const Tombstone = z.union([z.null(), z.array(z.unknown())])

// Actors from version 16 on keep transient data between the storage root and the nonce.
const Contract = z.union([
  z.tuple([CborLink, CborBytes, CborLink, z.unknown(), CborInteger, Tombstone]),
  z.tuple([CborLink, CborBytes, CborLink, CborInteger, Tombstone]),
])

export function decodeContractState(cbor: Uint8Array): ContractState {
  const fields = decodeCbor(Contract, cbor, 'contract state')
  const [bytecode, codeHash, storageRoot] = fields
  const nonce = fields.length === 6 ? fields[4] : fields[3]
  return { bytecode, codeHash: toHex(codeHash), storageRoot, nonce, destroyed: fields.at(-1) !== null }
}

const Account = z.tuple([CborBytes])

/** The f1 or f3 address of an account's key. */
export const decodeAccountState = (cbor: Uint8Array): FilecoinAddress =>
  decodeAddress(decodeCbor(Account, cbor, 'account state')[0])

const Init = z.tuple([CborLink, CborInteger, z.string()])

/** The id that the next actor will get, from the init actor's state. */
export const decodeInitState = (cbor: Uint8Array): bigint => decodeCbor(Init, cbor, 'init actor state')[1]

const System = z.tuple([CborLink])
const Manifest = z.array(z.tuple([z.string(), CborLink]))

/** The CID of the manifest, from the system actor's state. */
export const decodeSystemState = (cbor: Uint8Array): Cid => decodeCbor(System, cbor, 'system actor state')[0]

/** The name and code of each built-in actor. */
export const decodeManifest = (cbor: Uint8Array): [name: string, code: Cid][] =>
  decodeCbor(Manifest, cbor, 'actor manifest')
