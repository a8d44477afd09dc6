import { type Hex, toHex, word } from './bytes.ts'

/** What an actor answered. A negative exit code is the error of a send that reached none. */
export interface NativeResult {
  exitCode: number
  codec: number
  data: Uint8Array
}

/** The selector of `handle_filecoin_method(uint64,uint64,bytes)`. */
const SELECTOR = '0x868e10c4'

/** The ABI encoding of (uint64, uint64, bytes). An ABI library would be most of what `fevm-gateway/codec` loads. */
function encode(number: bigint | number, codec: number, bytes: Uint8Array): Hex {
  const head = [number, codec, 3 * 32, bytes.length].map((value) => word(value).slice(2)).join('')
  const digits = toHex(bytes).slice(2)
  return `0x${head}${digits.padEnd(Math.ceil(digits.length / 64) * 64, '0')}`
}

/** A native method call, as the calldata with which it would reach a contract. */
export const encodeNativeInput = (method: bigint, codec: number, params: Uint8Array): Hex =>
  `${SELECTOR}${encode(method, codec, params).slice(2)}`

export const encodeNativeOutput = (exitCode: number, codec: number, data: Uint8Array): Hex =>
  encode(BigInt.asUintN(256, BigInt(exitCode)), codec, data)
