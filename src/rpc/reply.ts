import { concatBytes } from '@noble/hashes/utils.js'
import type { RpcError } from '../support/index.ts'

/** JSON, as text when it is short and as UTF-8 when it is long enough for encoding it again to matter. */
export type Json = string | Uint8Array

/** A response body in pieces, so that a kept answer is written without being copied. Notifications leave it empty. */
export type Reply = Json[]

const encoder = new TextEncoder()
const decoder = new TextDecoder()
const LONG = 4096

export function toJson(value: unknown): Json {
  const text = JSON.stringify(value)
  return text.length < LONG ? text : encoder.encode(text)
}

export function success(id: string, result: Json): Reply {
  const start = `{"jsonrpc":"2.0","id":${id},"result":`
  return typeof result === 'string' ? [`${start}${result}}`] : [start, result, '}']
}

export const failure = (id: string, { code, message, data }: RpcError): Reply => [
  `{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify({ code, message, data })}}`,
]

export function batchOf(replies: Reply[]): Reply {
  const answered = replies.filter((reply) => reply.length)
  if (!answered.length) return []
  const pieces: Reply = []
  let text = ''
  for (const piece of answered.flatMap((reply, index) => [index ? ',' : '[', ...reply])) {
    if (typeof piece === 'string') text += piece
    else {
      pieces.push(text, piece)
      text = ''
    }
  }
  return [...pieces, `${text}]`]
}

export const replyToText = (reply: Reply): string =>
  reply.map((piece) => (typeof piece === 'string' ? piece : decoder.decode(piece))).join('')

export const replyToBytes = (reply: Reply): Uint8Array<ArrayBuffer> =>
  concatBytes(
    ...reply.map((piece) => (typeof piece === 'string' ? encoder.encode(piece) : piece)),
  ) as Uint8Array<ArrayBuffer>
