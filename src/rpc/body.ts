import { CODE, RpcError } from '../support/errors.ts'

const STRICT = { fatal: true, ignoreBOM: false }
const utf8 = new TextDecoder('utf-8', STRICT)

function decoderFor([first, second]: Uint8Array) {
  if (first === 0xff && second === 0xfe) return new TextDecoder('utf-16le', STRICT)
  return first === 0xfe && second === 0xff ? new TextDecoder('utf-16be', STRICT) : utf8
}

/** A request's text, without a byte-order mark. Windows tools write UTF-16, and mark it. */
export function decodeBody(body: string | Uint8Array): string {
  if (typeof body === 'string') return body.replace(/^\ufeff/, '')
  try {
    return decoderFor(body).decode(body)
  } catch {
    throw new RpcError(CODE.parse, 'parse error: the body is not valid UTF-8')
  }
}
