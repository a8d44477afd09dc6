/** How a kind of value is written to the shared tier. `decode` throws on bytes that it cannot read. */
export interface Format<T> {
  encode(value: T): Uint8Array
  decode(bytes: Uint8Array): T
}

const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: false })

export const jsonFormat = <T>(): Format<T> => ({
  encode: (value) => encoder.encode(JSON.stringify(value)),
  decode: (bytes) => JSON.parse(decoder.decode(bytes)),
})

export const textFormat: Format<string> = {
  encode: (text) => encoder.encode(text),
  decode: (bytes) => decoder.decode(bytes),
}

export const bytesFormat: Format<Uint8Array> = { encode: (bytes) => bytes, decode: (bytes) => bytes }
