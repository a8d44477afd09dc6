import { concatBytes } from '@noble/hashes/utils.js'
import { RpcError } from '../support/index.ts'
import { type Json, PIECE_BYTES, toShortJson } from './json.ts'

/** A response body in pieces, so that a kept answer is written without being copied. Notifications leave it empty. */
export type Reply = (string | Uint8Array)[]

const encoder = new TextEncoder()
const decoder = new TextDecoder()

function respond(id: string, member: 'result' | 'error', json: Json): Reply {
  const start = `{"jsonrpc":"2.0","id":${id},"${member}":`
  return typeof json === 'string' ? [`${start}${json}}`] : [start, ...json, '}']
}

export const success = (id: string, result: Json): Reply => respond(id, 'result', result)

export const failure = (id: string, { code, message, data }: RpcError): Reply =>
  respond(id, 'error', toShortJson({ code, message, data }))

export function replyTo(id: string | undefined, outcome: Json | RpcError): Reply {
  if (id === undefined) return []
  return outcome instanceof RpcError ? failure(id, outcome) : success(id, outcome)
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
