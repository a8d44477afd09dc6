import { type Hex, toHex } from '../codec/bytes.ts'

/** Whoever knows a filter's id may use it, so ids cannot be guessed. */
export const randomId = (): Hex => toHex(crypto.getRandomValues(new Uint8Array(32)))
