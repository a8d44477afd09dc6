import { jsonSize, RawJson } from '../support/index.ts'

/** JSON, as text when it is short and as pieces of UTF-8 when it is long enough for encoding it again to matter. */
export type Json = string | Uint8Array[]

/** How much is encoded, or written, at a time. */
export const PIECE_BYTES = 256 * 1024
const LONG = 4096

const encoder = new TextEncoder()

export const lengthOf = (json: string | readonly (string | Uint8Array)[]): number =>
  typeof json === 'string' ? json.length : json.reduce((sum, { length }) => sum + length, 0)

function* textsOfArray(items: readonly unknown[]): Generator<string> {
  for (let start = 0, end = 0; start < items.length; start = end) {
    let size = 0
    do size += jsonSize(items[end++], PIECE_BYTES)
    while (end < items.length && size <= PIECE_BYTES)
    // Only the last of them can be large.
    yield (start ? ',' : '[') + JSON.stringify(items.slice(start, end - 1)).slice(1, -1) + (end - start > 1 ? ',' : '')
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

export function toShortJson(value: unknown): Json {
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
