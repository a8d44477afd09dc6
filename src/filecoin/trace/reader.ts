import { z } from 'zod'
import type { Cid, TipsetKey } from '../../codec/cid.ts'
import { type InvocationResult, isImplicit } from '../../codec/execution-trace.ts'
import { METHOD } from '../../codec/fvm.ts'
import type { Message } from '../../codec/message.ts'
import type { Tipset } from '../../codec/tipset.ts'
import type { StreamedMethod } from '../api.ts'
import { type NativeError, NodeError, toNodeError } from '../errors.ts'
import type { FilecoinNode } from '../node.ts'
import { Link, parseWire, WireActor } from '../schemas.ts'
import { type ArrayReducer, type ArrayReducers, createJsonReader, DROP } from './json-stream.ts'
import { FRAME_REDUCERS, toInvocationResult } from './schemas.ts'

type Streamer = Pick<FilecoinNode, 'stream'>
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

async function readResult(method: StreamedMethod, body: Body, reducers = FRAME_REDUCERS): Promise<unknown> {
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
  node: Streamer,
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
  node: Streamer,
  { height, key }: Tipset,
  messages: readonly Message[],
): Promise<InvocationResult[]> =>
  node.stream('StateCompute', [height, messages, key], async (body) => {
    const last: unknown[] = []
    const mayBeOurs: EntryFilter = ({ from }) =>
      !isImplicit(from) || messages.some((message) => isImplicit(message.from))
    function keep(entry: unknown) {
      last.push(entry)
      if (last.length > messages.length) last.shift()
    }
    await readComputation(body, keep, mayBeOurs)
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
export const callMessage = (node: Streamer, message: Message, key: TipsetKey): Promise<InvocationResult> =>
  node.stream('StateCall', [message, key], (body) => readInvocationResult('StateCall', body))

/** What a message used of the state, in order. Only recent nodes name the blocks. */
export interface Reads {
  /** The f4 addresses of the actors that it called. */
  actors: string[]
  /** The blocks that those actors read, and that it did not make itself. */
  blocks: Cid[]
}

const WireFrame = z.object({
  Msg: z.object({ Method: z.unknown() }),
  InvokedActor: z.object({ State: WireActor }).nullish(),
  IpldOps: z.array(z.object({ Op: z.string(), Cid: Link })).nullish(),
  Subcalls: z.array(z.unknown()).nullish(),
})

const DROPPED: ArrayReducers = new Map(['GasCharges', 'Logs'].map((key) => [key, () => DROP]))

function readsOf(top: unknown): Reads {
  const [actors, read, written] = [new Set<string>(), new Set<Cid>(), new Set<Cid>()]
  const frames = [top]
  for (const frame of frames) {
    const { data } = WireFrame.safeParse(frame)
    const address = data?.InvokedActor?.State.delegatedAddress
    const isWanted = address !== undefined && data?.Msg.Method !== Number(METHOD.construct)
    if (isWanted) actors.add(address)
    for (const { Op, Cid } of data?.IpldOps ?? []) {
      if (Op === 'Put') written.add(Cid)
      else if (isWanted) read.add(Cid)
    }
    for (const subcall of data?.Subcalls ?? []) frames.push(subcall)
  }
  return { actors: [...actors], blocks: [...read].filter((cid) => !written.has(cid)) }
}

/** Runs a message as `callMessage` does. The answer is a hint, so a frame that cannot be read is left out. */
export const traceReads = (node: Streamer, message: Message, key: TipsetKey): Promise<Reads> =>
  node.stream('StateCall', [message, key], async (body) => {
    const result = (await readResult('StateCall', body, DROPPED)) as { ExecutionTrace?: unknown } | null | undefined
    return readsOf(result?.ExecutionTrace)
  })
