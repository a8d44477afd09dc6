import type { Cid, TipsetKey } from '../../codec/cid.ts'
import { type InvocationResult, isImplicit } from '../../codec/execution-trace.ts'
import type { Message } from '../../codec/message.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { StreamedMethod } from '../api.ts'
import { type NativeError, NodeError, toNodeError } from '../errors.ts'
import type { FilecoinNode } from '../node.ts'
import { Link, parseWire } from '../schemas.ts'
import { type ArrayReducer, createJsonReader, DROP } from './json-stream.ts'
import { FRAME_REDUCERS, toInvocationResult } from './schemas.ts'

type Body = AsyncIterable<Uint8Array>
type Entry = { Msg?: { From?: unknown; To?: unknown; Nonce?: unknown } } | null
type Envelope = { result?: unknown; error?: NativeError | null } | null

type EntryHeader = { from: string; to: string; nonce: number }
/** Picks among a tipset's entries by their message. */
export type EntryFilter = (header: EntryHeader) => boolean

const REDUCED = 'reduced'
const HEADER_FIELDS = [/"From":\s*"(\w+)"/, /"To":\s*"(\w+)"/, /"Nonce":\s*(\d+)/]

/** Runs a step of reading, whose failure means that the node's answer is cut or malformed. */
function reading<T>(method: StreamedMethod, step: () => T): T {
  try {
    return step()
  } catch (cause) {
    throw new NodeError('unavailable', method, { cause })
  }
}

export async function readResult(method: StreamedMethod, body: Body, reducers = FRAME_REDUCERS): Promise<unknown> {
  const reader = createJsonReader(reducers)
  for await (const chunk of body) reading(method, () => reader.write(chunk))
  const envelope = reading(method, () => parseWire(reader.end()) as Envelope)
  if (envelope?.error) throw toNodeError(method, envelope.error)
  return envelope?.result
}

/** An entry begins with its message, so this can be read before the rest has come. */
function headerIn(text: string): EntryHeader {
  const [from = '', to = '', nonce] = HEADER_FIELDS.map((field) => field.exec(text)?.[1])
  return { from, to, nonce: Number(nonce) }
}

/**
 * Gives the entries of an answer of StateCompute to `take` as they arrive, which may throw if one is malformed. The
 * calls of an entry that is not wanted are not even read, since those of cron are most of a large answer.
 */
export async function readComputation(body: Body, take: (entry: unknown) => void, wanted: EntryFilter = () => true) {
  let isWanted: boolean | undefined
  const entries = (): ArrayReducer => ({
    singly: true,
    add(items) {
      for (const entry of parseWire(items) as Entry[]) {
        const { From, To, Nonce } = entry?.Msg ?? {}
        if (wanted({ from: String(From), to: String(To), nonce: Number(Nonce) })) take(entry)
      }
      isWanted = undefined
    },
    result: () => REDUCED,
  })
  function subcalls(entrySoFar: () => string) {
    isWanted ??= wanted(headerIn(entrySoFar()))
    return isWanted ? undefined : DROP
  }
  const reducers = new Map([...FRAME_REDUCERS, ['Trace', entries], ['Subcalls', subcalls]])
  const result = (await readResult('StateCompute', body, reducers)) as
    | { Root?: unknown; Trace?: unknown }
    | null
    | undefined
  if (result?.Trace !== REDUCED && result?.Trace !== null) {
    throw new NodeError('unavailable', 'StateCompute', { cause: 'the answer holds no trace' })
  }
  return result.Root
}

async function readInvocationResult(method: StreamedMethod, body: Body): Promise<InvocationResult> {
  const result = (await readResult(method, body)) as { MsgRct?: unknown; Error?: unknown } | null | undefined
  if (result?.MsgRct === null) throw toNodeError(method, { code: 1, message: String(result.Error) })
  return reading(method, () => toInvocationResult(result))
}

/** What a tipset ran, in order: its messages, each block's reward after its own, and cron. The root is of the state after. */
export const computeTipset = (
  node: Pick<FilecoinNode, 'stream'>,
  { height, key }: Tipset,
  wanted?: EntryFilter,
): Promise<{ root: Cid; invocations: InvocationResult[] }> =>
  node.stream('StateCompute', [height, [], key], async (body) => {
    const invocations: InvocationResult[] = []
    const root = await readComputation(body, (entry) => invocations.push(toInvocationResult(entry)), wanted)
    return { root: reading('StateCompute', () => Link.parse(root)), invocations }
  })

export const traceTipset = async (...args: Parameters<typeof computeTipset>): Promise<InvocationResult[]> =>
  (await computeTipset(...args)).invocations

/** Runs messages after a tipset's own, in its block and within their gas limits, and gives one entry for each. */
export const computeMessages = (
  node: Pick<FilecoinNode, 'stream'>,
  { height, key }: Tipset,
  messages: readonly Message[],
): Promise<InvocationResult[]> =>
  node.stream('StateCompute', [height, messages, key], async (body) => {
    const last: unknown[] = []
    const mayBeOurs: EntryFilter = ({ from }) =>
      !isImplicit(from) || messages.some((message) => isImplicit(message.from))
    await readComputation(body, (entry) => last.push(entry) > messages.length && last.shift(), mayBeOurs)
    return reading('StateCompute', () =>
      messages.map(({ nonce, method }, at) => {
        const invocation = toInvocationResult(last[at])
        const isOurs = invocation.message.nonce === nonce && invocation.message.method === method
        if (!isOurs) throw new Error('the trace does not end with the messages that were sent')
        return invocation
      }),
    )
  })

/**
 * Runs one message on the state that a tipset starts from. With a gas limit it goes only to a node that is seen to
 * keep to one, and with a limit of 0 it may have no bound at all.
 */
export const callMessage = (
  node: Pick<FilecoinNode, 'stream'>,
  message: Message,
  key: TipsetKey,
): Promise<InvocationResult> =>
  node.stream('StateCall', [message, key], (body) => readInvocationResult('StateCall', body))
