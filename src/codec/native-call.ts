import { encodeAbiParameters, parseAbiParameters } from 'viem/utils'
import { type Hex, toHex } from './bytes.ts'

/** The selector of `handle_filecoin_method(uint64,uint64,bytes)`. */
const SELECTOR = '0x868e10c4'
const PARAMETERS = parseAbiParameters('uint64, uint64, bytes')

const encode = (number: bigint | number, codec: number, bytes: Uint8Array) =>
  encodeAbiParameters(PARAMETERS, [BigInt(number), BigInt(codec), toHex(bytes)])

/** A native method call, as the calldata with which it would reach a contract. */
export const encodeNativeInput = (method: bigint, codec: number, params: Uint8Array): Hex =>
  `${SELECTOR}${encode(method, codec, params).slice(2)}`

export const encodeNativeOutput = (exitCode: number, codec: number, data: Uint8Array): Hex =>
  encode(exitCode, codec, data)
