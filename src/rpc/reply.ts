// Results as JSON, and replies as pieces that are written without being copied.

import { concatBytes } from '@noble/hashes/utils.js'
import { jsonSize, RawJson, RpcError } from '../support/index.ts'

/** JSON, as text when it is short and as pieces of UTF-8 when it is long enough for encoding it again to matter. */
export type Json = string | Uint8Array[]

/** How much is encoded, or written, at a time. */
export const PIECE_BYTES = 256 * 1024
const LONG = 4096

const encoder = new TextEncoder()
const decoder = new TextDecoder()

export const lengthOf = (json: string | readonly (string | Uint8Array)[]): number =>
  typeof json === 'string' ? json.length : json.reduce((sum, { length }) => sum + length, 0)

function* textsOfArray(items: readonly unknown[]): Generator<string> {
  for (let start = 0, end = 0; start < items.length; start = end) {
    let size = 0
    do size += jsonSize(items[end++], PIECE_BYTES)
    while (end < items.length && size <= PIECE_BYTES)
    // Only the last of them can be large.
    const small = JSON.stringify(items.slice(start, end - 1)).slice(1, -1)
    yield `${start ? ',' : '['}${small}${small && ','}`
    yield* textsOf(items[end - 1] ?? null)
  }
  yield ']'
}

/** What JSON.stringify gives, a part at a time. */
function* textsOf(value: unknown): Generator<string> {
  if (typeof value !== 'object' || jsonSize(value, PIECE_BYTES) <= PIECE_BYTES) return yield JSON.stringify(value)
  if (Array.isArray(value)) return yield* textsOfArray(value)
  let separator = '{'
  for (const [key, member] of Object.entries(value as object)) {
    if (member === undefined) continue
    yield `${separator}${JSON.stringify(key)}:`
    yield* textsOf(member)
    separator = ','
  }
  yield '}'
}

function toPieces(text: string): Uint8Array[] {
  const bytes = encoder.encode(text)
  const count = Math.max(1, Math.floor(bytes.length / PIECE_BYTES))
  const size = Math.ceil(bytes.length / count)
  return Array.from({ length: count }, (_, at) => bytes.subarray(at * size, (at + 1) * size))
}

function toShortJson(value: unknown): Json {
  const text = value instanceof RawJson ? value.text : JSON.stringify(value)
  return text.length < LONG ? text : toPieces(text)
}

async function toLongJson(value: unknown, pause: (bytes: number) => unknown): Promise<Json> {
  const pieces: Uint8Array[] = []
  let text = ''
  for (const part of textsOf(value)) {
    text += part
    if (text.length < PIECE_BYTES / 2) continue
    pieces.push(...toPieces(text))
    await pause(text.length)
    text = ''
  }
  return text ? [...pieces, ...toPieces(text)] : pieces
}

/** A value of that `size`. If encoding it would hold the event loop for long, `pause` is awaited after each piece. */
export const toJson = (value: unknown, size: number, pause: (bytes: number) => unknown): Json | Promise<Json> =>
  size > PIECE_BYTES && !(value instanceof RawJson) ? toLongJson(value, pause) : toShortJson(value)

/** A response body in pieces, so that a kept answer is written without being copied. Notifications leave it empty. */
export type Reply = (string | Uint8Array)[]

function respond(id: string, member: 'result' | 'error', json: Json): Reply {
  const start = `{"jsonrpc":"2.0","id":${id},"${member}":`
  return typeof json === 'string' ? [`${start}${json}}`] : [start, ...json, '}']
}

export const failure = (id: string, { code, message, data }: RpcError): Reply =>
  respond(id, 'error', toShortJson({ code, message, data }))

export function replyTo(id: string | undefined, outcome: Json | RpcError): Reply {
  if (id === undefined) return []
  return outcome instanceof RpcError ? failure(id, outcome) : respond(id, 'result', outcome)
}

/** Adds to a reply, joining short texts. */
export function append(reply: Reply, pieces: Reply): void {
  for (const piece of pieces) {
    const last = reply.at(-1)
    if (typeof piece === 'string' && typeof last === 'string' && last.length < PIECE_BYTES)
      reply[reply.length - 1] = last + piece
    else reply.push(piece)
  }
}

/** Takes from the front of a reply about as much as is written at a time. */
export function takeWrite(reply: Reply): Reply {
  let size = 0
  const end = reply.findIndex(({ length }) => {
    size += length
    return size > 2 * PIECE_BYTES
  })
  return reply.splice(0, end < 0 ? reply.length : Math.max(1, end))
}

export const toBytes = (piece: string | Uint8Array): Uint8Array =>
  typeof piece === 'string' ? encoder.encode(piece) : piece

export const replyToBytes = (reply: Reply): Uint8Array<ArrayBuffer> =>
  concatBytes(...reply.map(toBytes)) as Uint8Array<ArrayBuffer>

export const replyToText = (reply: Reply): string =>
  reply.length === 1 && typeof reply[0] === 'string' ? reply[0] : decoder.decode(replyToBytes(reply))
