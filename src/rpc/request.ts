import type { z } from 'zod'
import type { Method } from '../methods/method.ts'
import {
  CODE,
  compiled,
  hasWideNumber,
  isRecord,
  membersOf,
  messageOf,
  RawJson,
  RpcError,
  splitJson,
} from '../support/index.ts'
import { type Outline, scan } from './scan.ts'

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: false })

/** A request's text, without a byte-order mark. */
export function decodeBody(body: string | Uint8Array): string {
  if (typeof body === 'string') return body.replace(/^\ufeff/, '')
  try {
    return utf8.decode(body)
  } catch {
    throw new RpcError(CODE.parse, 'parse error: the body is not valid UTF-8; if it is UTF-16, send it as UTF-8')
  }
}

/** One entry of a request. `id` is JSON text, as the client wrote it; a notification has none. */
export type RpcCall = { id: string | undefined; method: string; params: unknown } | { id: string; invalid: RpcError }

export interface ParsedRequest {
  calls: RpcCall | RpcCall[]
  /** About how many JSON values they hold. */
  values: number
}

export interface RequestLimits {
  maxBodyBytes: number
  maxBatch: number
  maxJsonDepth: number
}

function toCall(entry: unknown, position: number, outline: Outline, { maxJsonDepth }: RequestLimits): RpcCall {
  const invalid = (why: string, id = 'null'): RpcCall => ({
    id,
    invalid: new RpcError(CODE.invalidRequest, `invalid request: ${why}`),
  })
  if (!isRecord(entry)) return invalid('expected an object with jsonrpc, method, params and id')
  const { jsonrpc = '2.0', method, params } = entry
  const isNumeric = typeof entry.id === 'number'
  if (!isNumeric && typeof (entry.id ?? '') !== 'string') return invalid('id must be a string, a number or null')
  const verbatim = outline.ids[position]
  const id = isNumeric && Number(verbatim) === entry.id ? verbatim : JSON.stringify(entry.id)
  if (jsonrpc !== '2.0') return invalid('jsonrpc must be "2.0"', id)
  if (typeof method !== 'string') return invalid('method must be a string', id)
  if (params !== undefined && typeof params !== 'object') return invalid('params must be an array or an object', id)
  if (outline.isTooDeep[position])
    return invalid(`params are nested deeper than the limit of ${maxJsonDepth} (max-json-depth)`, id)
  return { id, method, params: params ?? [] }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    const why = text.trim() ? `not valid JSON (${messageOf(error)})` : 'empty'
    throw new RpcError(CODE.parse, `parse error: the body is ${why}`)
  }
}

export type ValidCall = Extract<RpcCall, { method: string }>

/** Filecoin's native methods take JSON numbers of 64 bits. */
const needsText = (call: RpcCall): call is ValidCall & { params: unknown[] } =>
  'method' in call && call.method.startsWith('Filecoin.') && Array.isArray(call.params) && hasWideNumber(call.params)

/** Keeps each parameter that holds such a number as it was written. */
function withExactNumbers(call: RpcCall, text: string | undefined): RpcCall {
  if (!text || !needsText(call)) return call
  const texts = splitJson(membersOf(text).get('params') ?? '')
  return {
    ...call,
    params: call.params.map((param, at) => (hasWideNumber(param) ? new RawJson(texts[at] ?? '') : param)),
  }
}

/** A value costs far more to parse than its text does to send. An address takes 45 bytes. */
const maxValuesOf = ({ maxBodyBytes }: RequestLimits) => Math.max(200_000, Math.floor(maxBodyBytes / 20))

/** Throws only for a fault of the whole request. A fault of one entry is that entry's answer. */
export function parseRequest(body: string | Uint8Array, limits: RequestLimits): ParsedRequest {
  const maxValues = maxValuesOf(limits)
  const outline = scan(decodeBody(body), limits.maxJsonDepth, maxValues)
  const { text, entries, values } = outline
  if (values > maxValues) {
    throw new RpcError(CODE.limitExceeded, 'request too large: it holds too many JSON values (max-body-bytes)')
  }
  const request = parseJson(text)
  if (!Array.isArray(request)) return { calls: withExactNumbers(toCall(request, 0, outline, limits), text), values }
  if (!request.length) throw new RpcError(CODE.invalidRequest, 'invalid request: the batch is empty')
  if (entries > limits.maxBatch) {
    const message = `batch too large: ${entries} calls, and the limit is ${limits.maxBatch} (max-batch)`
    throw new RpcError(CODE.limitExceeded, message)
  }
  const calls = request.map((entry, position) => toCall(entry, position, outline, limits))
  const texts = calls.some(needsText) ? splitJson(text) : []
  return { calls: calls.map((call, position) => withExactNumbers(call, texts[position])), values }
}

const MAX_QUOTED = 64

/** A client's text, cut to a length that an error can repeat. */
export const excerpt = (text: string): string => (text.length > MAX_QUOTED ? `${text.slice(0, MAX_QUOTED)}…` : text)

const invalid = (message: string) => new RpcError(CODE.invalidParams, message)

function explain(name: string, position: number, value: unknown, { issues: [issue] }: z.ZodError): RpcError {
  if (value === undefined)
    return invalid(`missing value for required argument ${position} (${name}): ${issue?.message}`)
  const path = issue?.path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${excerpt(String(key))}`)).join('')
  return invalid(`invalid argument ${position} (${name}${path}): ${issue?.message}`)
}

function inOrder(names: string[], params: unknown): unknown[] {
  if (Array.isArray(params)) {
    if (params.slice(names.length).some((extra) => extra !== null))
      throw invalid(`too many arguments, want at most ${names.length}`)
    return params
  }
  const byName = params as Record<string, unknown>
  const unknown = Object.keys(byName).find((name) => !names.includes(name))
  if (unknown !== undefined) throw invalid(`unknown argument "${excerpt(unknown)}", want ${names.join(', ') || 'none'}`)
  return names.map((name) => byName[name])
}

/** Checks a call's parameters, given by position or by name, against the method's declaration. */
export function parseArguments(method: Method, params: unknown): Record<string, unknown> {
  const declared = Object.entries(method.params)
  const values = inOrder(Object.keys(method.params), params)
  const parsed: Record<string, unknown> = {}
  for (const [position, [name, schema]] of declared.entries()) {
    const value = values[position] ?? undefined
    const { data, error } = compiled(schema).safeParse(value)
    if (error) throw explain(name, position, value, error)
    parsed[name] = data
  }
  return parsed
}
