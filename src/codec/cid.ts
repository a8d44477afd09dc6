import { concatBytes } from '@noble/hashes/utils.js'
import { base32 } from 'multiformats/bases/base32'
import { equals } from 'multiformats/bytes'
import { CID } from 'multiformats/cid'
import { create as multihash } from 'multiformats/hashes/digest'
import { fromHex, type Hex, toHex } from './bytes.ts'
import { CborBytes, CODEC, encodeCbor, tryCbor } from './cbor.ts'
import { FormatError } from './error.ts'
import { blake } from './hash.ts'

/** A content identifier in its text form. */
export type Cid = string
/** The CIDs of a tipset's blocks, in the chain's order. */
export type TipsetKey = readonly Cid[]

const IDENTITY = 0
const BLAKE2B_256 = 0xb220

function parse(cid: Cid): CID {
  try {
    return CID.parse(cid)
  } catch {
    throw new FormatError('expected a CID such as bafy2bzace…')
  }
}

/** How nearly every CID on the chain is spelt: dag-cbor under blake2b-256, with six bytes before the digest. */
const USUAL_CID = /^bafy2bzace[a-d][a-z2-7]{50}[acegikmoqsuwy246]$/
const USUAL_PREFIX_BYTES = 6

/** A tipset has hundreds of CIDs, and making an object of each takes several times as long as decoding it. */
const usualBytes = (cid: Cid) => (USUAL_CID.test(cid) ? base32.decode(cid) : undefined)

/**
 * The digest of a CID: the hash by which Ethereum knows a native message.
 *
 * @example
 * cidToHash(cid) // hash
 */
export function cidToHash(cid: Cid): Hex {
  const digest = usualBytes(cid)?.subarray(USUAL_PREFIX_BYTES) ?? parse(cid).multihash.digest
  if (digest.length !== 32) throw new FormatError('expected a CID with a digest of 32 bytes')
  return toHex(digest)
}

/**
 * The CID with a given digest: that of a native message, or of a block hash's tipset key.
 *
 * @example
 * hashToCid(hash) // cid
 */
export function hashToCid(hash: Hex): Cid {
  const digest = fromHex(hash)
  if (digest.length !== 32) throw new FormatError('a hash has 32 bytes')
  return CID.createV1(CODEC.dagCbor, multihash(BLAKE2B_256, digest)).toString()
}

export const cidOf = (cbor: Uint8Array): Cid => hashToCid(toHex(blake(cbor)))

/** The bytes that a CID holds in itself, as those of early actors' code do. */
export function inlineContent(cid: Cid): Uint8Array | undefined {
  if (USUAL_CID.test(cid)) return undefined
  const { code, digest } = parse(cid).multihash
  return code === IDENTITY ? digest : undefined
}

export function isContentOf(cid: Cid, bytes: Uint8Array): boolean {
  const usual = usualBytes(cid)
  if (usual) return equals(usual.subarray(USUAL_PREFIX_BYTES), blake(bytes))
  const { code, digest } = parse(cid).multihash
  return code === IDENTITY ? equals(digest, bytes) : code === BLAKE2B_256 && equals(digest, blake(bytes))
}

/**
 * A tipset's key as the node stores it: the CIDs of its blocks in one CBOR byte string.
 *
 * @example
 * encodeTipsetKey([cid]).length // 40
 */
export const encodeTipsetKey = (key: TipsetKey): Uint8Array =>
  encodeCbor(concatBytes(...key.map((cid) => usualBytes(cid) ?? parse(cid).bytes)))

/**
 * The key that these bytes spell. It does not throw: other bytes give undefined.
 *
 * @example
 * decodeTipsetKey(encodeTipsetKey([cid])) // [cid]
 */
export function decodeTipsetKey(cbor: Uint8Array): TipsetKey | undefined {
  let rest = tryCbor(CborBytes, cbor)
  const key = []
  try {
    while (rest?.length) {
      const [cid, after] = CID.decodeFirst(rest)
      key.push(cid.toString())
      rest = after
    }
  } catch {
    return undefined
  }
  return key.length ? key : undefined
}

/**
 * A tipset's block hash. The node stores the key itself under `hashToCid` of it.
 *
 * @example
 * tipsetKeyToHash([cid]).length // 66
 */
export const tipsetKeyToHash = (key: TipsetKey): Hex => toHex(blake(encodeTipsetKey(key)))
