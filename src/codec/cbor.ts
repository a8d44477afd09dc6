import { decodeOptions, encode } from '@ipld/dag-cbor'
import { decode } from 'cborg'
import { CID } from 'multiformats/cid'
import { z } from 'zod'
import { EMPTY, toHex } from './bytes.ts'
import { FormatError } from './error.ts'

export const CODEC = { none: 0, cbor: 0x51, raw: 0x55, dagCbor: 0x71 } as const

export const CborBytes = z.custom<Uint8Array>((value) => value instanceof Uint8Array)
export const CborInteger = z.union([z.int(), z.bigint()]).transform(BigInt)
export const CborLink = z.custom<CID>((value) => CID.asCID(value) !== null).transform(String)

export const encodeCbor = (value: unknown): Uint8Array => encode(value)

/** The value, or undefined if the bytes are not CBOR of that shape. */
export function tryCbor<T>(shape: z.ZodType<T>, bytes: Uint8Array): T | undefined {
  try {
    // Actors take integers and lengths that are not in their shortest form.
    return shape.safeParse(decode(bytes, { ...decodeOptions, strict: false })).data
  } catch {
    return undefined
  }
}

export function decodeCbor<T>(shape: z.ZodType<T>, bytes: Uint8Array, what: string): T {
  const value = tryCbor(shape, bytes)
  if (value === undefined) throw new FormatError(`malformed ${what}`)
  return value
}

const MAX_JSON_DEPTH = 32

function toJson(value: unknown, depth: number): unknown {
  if (depth > MAX_JSON_DEPTH) throw new FormatError('nested too deeply')
  if (value instanceof Uint8Array) return toHex(value)
  if (typeof value === 'bigint') return String(value)
  if (typeof value !== 'object' || value === null) return value
  if (value instanceof CID) return { '/': String(value) }
  if (Array.isArray(value)) return value.map((item) => toJson(item, depth + 1))
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, toJson(item, depth + 1)]))
}

const AsJson = z.unknown().transform((value) => toJson(value, 0))

/** Any CBOR as JSON: bytes in hex, links as `{"/": CID}` and integers beyond 2^53 as text. Undefined if it is no CBOR. */
export const cborToJson = (bytes: Uint8Array): unknown => tryCbor(AsJson, bytes)

/** Calldata as a message's parameters: a CBOR byte string, or nothing at all when it is empty. */
export const wrapPayload = (data: Uint8Array): Uint8Array => (data.length ? encode(data) : EMPTY)

/** The calldata or output inside parameters or a return value; undefined if they hold something else. */
export function unwrapPayload(
  payload: Uint8Array,
  codec: number = payload.length && CODEC.cbor,
): Uint8Array | undefined {
  if (codec === CODEC.none) return EMPTY
  if (codec === CODEC.raw) return payload
  return codec === CODEC.cbor || codec === CODEC.dagCbor ? tryCbor(CborBytes, payload) : undefined
}
