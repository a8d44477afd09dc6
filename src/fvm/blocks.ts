// IPLD blocks as the FVM holds them.

import { CODEC } from '../codec/cbor.ts'
import { blake } from '../codec/hash.ts'
import { ERRNO, SyscallError } from './errors.ts'
import { type ByteString, toByteString } from './job.ts'

export interface IpldBlock {
  codec: number
  data: Uint8Array
  /** The blocks that it makes reachable. */
  links: readonly ByteString[]
  /** What finding them went through, which is paid for. */
  scanned: { fields: number; cids: number }
}

const BLAKE2B_256 = 0xb220
const IDENTITY = 0
const CID_TAG = 42
const SECTOR_COMMITMENTS = [0xf101, 0xf102]

export const isAllowedCodec = (codec: number): boolean =>
  codec === CODEC.cbor || codec === CODEC.dagCbor || codec === CODEC.raw

export const cidKeyOf = (codec: number, data: Uint8Array): ByteString =>
  toByteString(Uint8Array.of(1, codec, 0xa0, 0xe4, 0x02, 32)) + toByteString(blake(data))

export const codecOf = (cid: ByteString): number => cid.charCodeAt(1)

/** The CID of version 1 at the start of some bytes. */
export function readCid(bytes: Uint8Array): { key: ByteString; codec: number; hash: number; digest: Uint8Array } {
  let at = 0
  function varint() {
    let value = 0
    for (let scale = 1; at < bytes.length; scale *= 128) {
      const byte = bytes[at++] as number
      value += (byte & 0x7f) * scale
      if (byte < 0x80) break
    }
    return value
  }
  const [version, codec, hash, length] = [varint(), varint(), varint(), varint()]
  if (version !== 1 || length > 64 || at + length > bytes.length)
    throw new SyscallError(ERRNO.illegalArgument, 'failed to parse cid')
  return { key: toByteString(bytes.subarray(0, at + length)), codec, hash, digest: bytes.subarray(at, at + length) }
}

/** Actors encode blocks with a CBOR library, so only the links in one can be at fault. */
function scan(data: Uint8Array, links: ByteString[], scanned: IpldBlock['scanned']) {
  let at = 0
  let major = 0

  function readHeader(): number {
    if (at >= data.length) throw new SyscallError(ERRNO.serialization, 'invalid cbor header')
    const first = data[at++] as number
    const small = first & 0x1f
    major = first >> 5
    if (small < 24) return small
    let value = 0
    for (const end = at + 2 ** (small - 24); at < end; at++) value = value * 256 + (data[at] as number)
    return value
  }

  function readLink() {
    const length = readHeader()
    const { key, codec, hash, digest } = readCid(data.subarray(at + 1, at + length))
    at += length
    scanned.cids++
    if (SECTOR_COMMITMENTS.includes(codec)) return
    if (!isAllowedCodec(codec) || (hash !== IDENTITY && (hash !== BLAKE2B_256 || digest.length !== 32)))
      throw new SyscallError(ERRNO.notFound, 'block links to CID with forbidden codec or multihash')
    if (hash !== IDENTITY) links.push(key)
    else if (codec === CODEC.dagCbor) scan(digest, links, scanned)
  }

  for (let left = 1; left > 0; left--) {
    scanned.fields++
    const value = readHeader()
    if (major === 2 || major === 3) at += value
    else if (major === 4) left += value
    else if (major === 5) left += 2 * value
    else if (major === 6 && value === CID_TAG) readLink()
    else if (major === 6) left++
  }
}

export function toBlock(codec: number, data: Uint8Array): IpldBlock {
  const block = { codec, data, links: [], scanned: { fields: 0, cids: 0 } }
  if (codec === CODEC.dagCbor) scan(data, block.links, block.scanned)
  return block
}
