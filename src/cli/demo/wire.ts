/** The parts of Lotus's JSON that the replay node looks into. The rest passes through untouched. */

import { NOT_RECORDED } from '../../filecoin/index.ts'

export type LotusCid = { '/': string }

/** An absent or empty key means the head. */
export type LotusKey = LotusCid[] | null | undefined

export type LotusHeader = { Miner: string; Parents: LotusCid[] }

export type LotusTipset = { Cids: [LotusCid, ...LotusCid[]]; Blocks: [LotusHeader, ...LotusHeader[]]; Height: number }

export type HeadChange = { Type: 'current' | 'apply' | 'revert'; Val: LotusTipset }

export type LotusMessage = {
  From: string
  To: string
  Nonce: number
  Method: number | string
  Params?: string | null
  Value?: string
  GasLimit: number
  GasFeeCap: string
  GasPremium: string
}

export type LotusSignedMessage = { Message: LotusMessage; Signature: { Data: string }; CID: LotusCid }

export type ListedMessage = { Cid: LotusCid; Message: LotusMessage }

export type LotusActor = { Nonce: number; Balance: string }

export type Computation = { Root: LotusCid; Trace: { MsgCid: LotusCid }[] }

/** The tail of a JSON-RPC response as text, `"result":…` or `"error":…`, so that recorded bytes go out unparsed. */
export type RecordedAnswer = string

/** Native methods by their name without `Filecoin.`. Each declares the parameters that it expects. */
export type Methods = Record<string, (...params: never) => RecordedAnswer>

/** Thrown to end a method early with one of Lotus's errors. */
export class LotusError extends Error {}

// Integers beyond 2^53 travel through JSON.parse as marked strings.
export const parse = <T>(text: string): T => JSON.parse(text.replace(/":(\d{16,})(?=[,}])/g, '":"#$1#"'))

export const stringify = (value: unknown) => JSON.stringify(value ?? null).replace(/"#(\d{16,})#"/g, '$1')

export const result = (value: unknown): RecordedAnswer => `"result":${stringify(value)}`

export const errorAnswer = (message: string, code = 1): RecordedAnswer => `"error":${JSON.stringify({ code, message })}`

export const notRecorded = (what: string) => errorAnswer(`not in the recording: ${what}`, NOT_RECORDED)
