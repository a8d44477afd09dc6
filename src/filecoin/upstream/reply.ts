import { z } from 'zod'
import type { Requester } from '../../limits/index.ts'
import { CODE, type HttpReply, LimitError, splitJson } from '../../support/index.ts'
import { isThrottling, type NativeError, toNodeError } from '../errors.ts'
import { parseWire } from '../schemas.ts'
import { type ArrayReducers, createJsonReader } from '../trace/json-stream.ts'
import { msUntil } from './quota.ts'
import { resultText } from './relay.ts'
import { FEWER_REQUESTS, type Problem, type ProblemCode, TransportError, toTransportError } from './transport-error.ts'

export interface NodeRequest {
  /** Decides its place in the queue, if it travels alone. */
  requester?: Requester | undefined
  /** Whose share of the quota pays for it. */
  client?: string | undefined
  id: number
  text: string
  isV2?: boolean
  /** A proxy's refusal by status alone counts as this call's error, and not as an outage. */
  mayBeBarred?: boolean
  /** Its result is wanted as the text that the node wrote. */
  isRaw?: boolean
  /** The answer holds traces, whose long lists are reduced as they arrive. */
  reducers?: ArrayReducers | undefined
}

export type NodeAnswer = { result: unknown } | { error: NativeError }

/** A node's refusal of a batch as a whole. */
export interface BatchRefusal {
  refusal: NativeError
}

/** What can come of a single call or a batch. */
export type Answers = NodeAnswer | (NodeAnswer | undefined)[] | BatchRefusal

const MAX_HELD_BYTES = 256 * 1024 * 1024
const QUOTED_CHARACTERS = 2000
const BARRING_STATUSES = new Set([403, 405, 413, 501])
const BATCH_REFUSING_STATUSES = new Set([400, 403, 413, 422])
const ErrorShape = z.object({ code: z.number().catch(0), message: z.string(), data: z.unknown().optional() })

/** The body's chunks. A failure of the connection is thrown as a TransportError. */
export async function* chunksOf({ body }: HttpReply): AsyncGenerator<Uint8Array> {
  try {
    if (body) yield* body
  } catch (error) {
    throw error instanceof LimitError ? error : toTransportError(error)
  }
}

async function readText(reply: HttpReply) {
  const decoder = new TextDecoder()
  let text = ''
  for await (const chunk of chunksOf(reply)) {
    const isFirst = !text
    text += decoder.decode(chunk, { stream: true })
    if (isFirst && /^\s*[^\s[{]/.test(text)) break
    if (text.length > MAX_HELD_BYTES) throw new TransportError('broken', 'its answer is too large')
  }
  return text
}

async function readReduced(reply: HttpReply, reducers: ArrayReducers) {
  const reader = createJsonReader(reducers)
  try {
    for await (const chunk of chunksOf(reply)) reader.write(chunk)
    return reader.end()
  } catch (error) {
    if (error instanceof TransportError || error instanceof LimitError) throw error
    return ''
  }
}

function tryParse(text: string) {
  try {
    return parseWire(text)
  } catch {
    return undefined
  }
}

export const retryAfterMs = (headers: HttpReply['headers']): number | undefined =>
  msUntil(headers.get('retry-after')) || undefined

const STATUS_PROBLEMS: Record<number, ProblemCode> = { 403: 'barred', 404: 'wrongPath', 405: 'wrongPath' }

/** Signs that the URL leads to something else than a node's API. */
function wrongServer(status: number, text: string): Problem | undefined {
  if (status >= 300 && status < 400) return { code: 'redirect', message: `it answers with a redirect (HTTP ${status})` }
  if (status === 400 && /HTTP request .*HTTPS|plain HTTP to an SSL/i.test(text))
    return { code: 'tlsPort', message: 'its port speaks only TLS' }
  if (status < 300 && /^\s*</.test(text)) return { code: 'wrongPath', message: 'it answers with a web page, not JSON' }
  return status === 200
    ? undefined
    : { code: STATUS_PROBLEMS[status] ?? 'reach', message: `it answers with HTTP ${status}` }
}

function unusable({ status, headers }: HttpReply, text: string, otherwise: string) {
  const upstreamMessage = text.slice(0, QUOTED_CHARACTERS)
  const details = { status, upstreamMessage, retryAfterMs: retryAfterMs(headers) }
  if (status === 429 || (status >= 400 && details.retryAfterMs)) {
    return new TransportError('throttled', `${FEWER_REQUESTS} (HTTP ${status})`, { ...details, code: 'quota' })
  }
  if (status === 401)
    return new TransportError('unreachable', 'it does not accept the token or login (HTTP 401)', {
      ...details,
      code: 'refusedToken',
    })
  const problem = wrongServer(status, text)
  return new TransportError('broken', problem?.message ?? otherwise, { ...details, code: problem?.code })
}

/** `text` is the entry's own, where its result is wanted as text. */
function toAnswer(entry: unknown, text?: string | false): NodeAnswer | undefined {
  if (typeof entry !== 'object' || !entry) return undefined
  if (!('error' in entry) || !entry.error) {
    if (!('result' in entry)) return undefined
    return text ? { result: resultText(text) } : entry
  }
  const error = ErrorShape.safeParse(entry.error).data
  return error && { error }
}

const idOf = (entry: unknown) => (entry as { id?: unknown } | null)?.id

/** Some providers refuse calls for their quota's sake in JSON-RPC errors. A contract's words do not count. */
export function throttlingIn(answers: Answers, calls: number) {
  const errors =
    'refusal' in answers
      ? [answers.refusal]
      : [answers].flat().flatMap((answer) => (answer && 'error' in answer ? answer.error : []))
  const refusals = errors.filter((error) => isThrottling(error) && toNodeError('', error).fault === 'unavailable')
  const upstreamMessage = refusals[0]?.message
  return upstreamMessage === undefined
    ? undefined
    : { upstreamMessage, calls: 'refusal' in answers ? calls : refusals.length }
}

/** Lotus sends some errors with HTTP 400 or 500, so the body decides, unless the status says that it is a proxy's. */
async function readJson(reply: HttpReply, reducers: ArrayReducers | undefined) {
  const text = await (reducers && reply.status === 200 ? readReduced(reply, reducers) : readText(reply))
  const { status } = reply
  const isProxied = status === 401 || status === 429 || status > 501
  return { text, json: isProxied ? undefined : tryParse(text) }
}

const describe = (json: unknown) =>
  json === undefined ? 'its answer is cut or not JSON' : 'it does not answer the call'

export async function readAnswer(
  reply: HttpReply,
  { id, mayBeBarred, reducers, isRaw }: NodeRequest,
): Promise<NodeAnswer> {
  const { text, json } = await readJson(reply, reducers)
  const answer = toAnswer(json, isRaw && text)
  const { status } = reply
  // A request that is turned away unread is answered without its id.
  if (answer && 'error' in answer && (idOf(json) ?? id) === id) return answer
  if (answer && !('error' in answer) && status === 200 && idOf(json) === id) return answer
  if (mayBeBarred && BARRING_STATUSES.has(status)) return { error: { code: status, message: `HTTP ${status}` } }
  throw unusable(reply, text, describe(json))
}

export const NO_V2: NodeAnswer = { error: { code: CODE.methodNotFound, message: '/rpc/v2 is not served' } }

/** Proxies turn that path away in every manner, or pass it to /rpc/v1. None of that is a fault of the node. */
export async function readV2Answer(reply: HttpReply, request: NodeRequest): Promise<NodeAnswer> {
  try {
    const answer = await readAnswer(reply, { ...request, mayBeBarred: false })
    if ('error' in answer) return request.isRaw || isThrottling(answer.error) ? answer : NO_V2
    return answer.result ? answer : NO_V2
  } catch (error) {
    if (error instanceof TransportError && error.details.status && error.kind !== 'throttled') return NO_V2
    throw error
  }
}

/** The answers to a batch, in the order of its requests. A node that cuts batches short leaves some undefined. */
export async function readAnswers(
  reply: HttpReply,
  requests: NodeRequest[],
): Promise<(NodeAnswer | undefined)[] | BatchRefusal> {
  const { text, json } = await readJson(reply, requests[0]?.reducers)
  const entries: unknown[] = Array.isArray(json) ? json : [json]
  const rawIds = new Set<unknown>(requests.flatMap(({ id, isRaw }) => (isRaw ? id : [])))
  const texts = rawIds.size && Array.isArray(json) ? splitJson(text) : [text]
  const answers = entries.map((entry, at) => toAnswer(entry, rawIds.has(idOf(entry)) && texts[at]))
  const [first] = answers
  if (entries.length === 1 && first && 'error' in first) return { refusal: first.error }
  const byId = new Map(entries.map((entry, index) => [idOf(entry), answers[index]]))
  const ordered = requests.map(({ id }) => byId.get(id))
  const count = ordered.filter(Boolean).length
  if (count && count === entries.length) return ordered
  if (BATCH_REFUSING_STATUSES.has(reply.status))
    return { refusal: { code: 0, message: text.slice(0, QUOTED_CHARACTERS) } }
  throw unusable(reply, text, describe(json))
}
