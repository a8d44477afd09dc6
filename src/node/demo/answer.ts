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

export const notRecorded = (what: string) => errorAnswer(`not in the recording: ${what}`, -32099)
