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

export const bytesFormat: Format<Uint8Array> = { encode: (bytes) => bytes, decode: (bytes) => bytes }

/** About how much memory plain data takes. */
export function weigh(value: unknown): number {
  if (typeof value === 'string') return 24 + value.length
  if (typeof value === 'bigint') return 48
  if (typeof value !== 'object' || value === null) return 0
  if (value instanceof Uint8Array) return 200 + value.length
  let bytes = 48
  for (const member of Object.values(value)) bytes += 8 + weigh(member)
  return bytes
}
