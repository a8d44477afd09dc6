import { sha256 } from '@noble/hashes/sha2.js'
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { equals } from 'multiformats/bytes'
import { ignore } from '../../support/index.ts'

// A stored value is: checksum (12 bytes), stamp (4), encoding (1), body.

const CHECKSUM_BYTES = 12
const STAMP_BYTES = 4
const ENCODING_AT = CHECKSUM_BYTES + STAMP_BYTES
const [PLAIN, GZIP] = [0, 1]
/** From this size on, work is worth handing to the runtime's own, asynchronous code. */
const LARGE = 2048

/** Covers the key too, so that a value in the wrong place is as corrupt as a damaged one. */
export async function checksumOf(key: string, value: Uint8Array): Promise<Uint8Array> {
  const input = concatBytes(utf8ToBytes(`${key}\n`), value)
  const digest = input.length < LARGE ? sha256(input) : new Uint8Array(await crypto.subtle.digest('SHA-256', input))
  return digest.subarray(0, CHECKSUM_BYTES)
}

async function pipe(bytes: Uint8Array, { readable, writable }: CompressionStream): Promise<Uint8Array> {
  const writer = writable.getWriter()
  // The reading side reports any failure.
  Promise.all([writer.write(bytes as Uint8Array<ArrayBuffer>), writer.close()]).catch(ignore)
  const pieces: Uint8Array[] = []
  for await (const piece of readable) pieces.push(piece)
  return concatBytes(...pieces)
}

/** The random stamp tells one writing of a value from another. */
export async function toEnvelope(key: string, value: Uint8Array): Promise<Uint8Array> {
  const packed = value.length < LARGE ? value : await pipe(value, new CompressionStream('gzip'))
  const [encoding, body] = packed.length < value.length ? [GZIP, packed] : [PLAIN, value]
  const stamp = crypto.getRandomValues(new Uint8Array(STAMP_BYTES))
  return concatBytes(await checksumOf(key, value), stamp, Uint8Array.of(encoding), body)
}

/** Undefined for a value that is corrupt. */
export async function fromEnvelope(key: string, envelope: Uint8Array): Promise<Uint8Array | undefined> {
  const encoding = envelope[ENCODING_AT]
  const body = envelope.subarray(ENCODING_AT + 1)
  if (encoding !== PLAIN && encoding !== GZIP) return undefined
  // A plain body is copied, lest a small value keep the connection's whole buffer in memory.
  const value =
    encoding === GZIP ? await pipe(body, new DecompressionStream('gzip')).catch(ignore) : new Uint8Array(body)
  return value && equals(await checksumOf(key, value), envelope.subarray(0, CHECKSUM_BYTES)) ? value : undefined
}
