import type { Cid, TipsetKey } from '../../codec/cid.ts'
import type { Message } from '../../codec/message.ts'
import type { Tipset } from '../../codec/tipset.ts'
import { foldCharges } from '../../codec/trace/charges.ts'
import { createFolder, type Fold } from '../../codec/trace/folding.ts'
import type { Invocation } from '../../codec/trace/invocation.ts'
import type { StreamedMethod } from '../../filecoin/api.ts'
import { type NativeError, NodeError, toNodeError } from '../../filecoin/errors.ts'
import { parseWire } from '../../filecoin/json.ts'
import type { FilecoinNode } from '../../filecoin/node.ts'
import { foldBlockOperations, toInvocation } from './wire.ts'

type Body = AsyncIterable<Uint8Array>
type Heading = { Msg?: { From?: unknown; To?: unknown } } | null
type Envelope = { result?: unknown; error?: NativeError | null } | null

const FOLDED = 'folded'

/** Runs a step of reading, whose failure means that the node's answer is cut or malformed. */
function reading<T>(method: StreamedMethod, step: () => T): T {
  try {
    return step()
  } catch (cause) {
    throw new NodeError('unavailable', method, { cause })
  }
}

/** The result in a response. The entries of a `Trace` in it go to `take` instead, as they arrive. */
async function readResult(method: StreamedMethod, body: Body, take?: (entry: unknown) => void): Promise<unknown> {
  const foldEach = (each?: (item: unknown) => void): Fold => ({
    add(items) {
      for (const item of parseWire(items) as unknown[]) each?.(item)
    },
    result: () => FOLDED,
  })
  const folder = createFolder(
    new Map([
      ['Trace', () => foldEach(take)],
      ['GasCharges', foldCharges],
      ['IpldOps', foldBlockOperations],
      ['Logs', foldEach],
    ]),
  )
  for await (const chunk of body) reading(method, () => folder.write(chunk))
  const envelope = reading(method, () => parseWire(folder.end()) as Envelope)
  if (envelope?.error) throw toNodeError(method, envelope.error)
  return envelope?.result
}

/** Gives each entry of an answer of StateCompute to `take`, which may throw if it is malformed. */
export async function readComputation(body: Body, take: (entry: unknown) => void): Promise<void> {
  const result = (await readResult('StateCompute', body, take)) as { Trace?: unknown } | null | undefined
  if (result?.Trace !== FOLDED && result?.Trace !== null) {
    throw new NodeError('unavailable', 'StateCompute', { cause: 'the answer holds no trace' })
  }
}

async function readInvocation(method: StreamedMethod, body: Body): Promise<Invocation> {
  const result = (await readResult(method, body)) as { MsgRct?: unknown; Error?: unknown } | null | undefined
  if (result?.MsgRct === null) throw toNodeError(method, { code: 1, message: String(result.Error) })
  return reading(method, () => toInvocation(result))
}

/** What a tipset ran, in order: its messages, each block's reward after its own, and cron. `wanted` picks among them. */
export const traceTipset = (
  node: FilecoinNode,
  { height, key }: Tipset,
  wanted: (from: string, to: string) => boolean = () => true,
): Promise<Invocation[]> =>
  node.stream('StateCompute', [height, [], key], async (body) => {
    const invocations: Invocation[] = []
    await readComputation(body, (entry) => {
      const { From, To } = (entry as Heading)?.Msg ?? {}
      if (wanted(String(From), String(To))) invocations.push(toInvocation(entry))
    })
    return invocations
  })

/** Runs messages after a tipset's own, in its block and within their gas limits, and gives one entry for each. */
export const computeMessages = (
  node: FilecoinNode,
  { height, key }: Tipset,
  messages: readonly Message[],
): Promise<Invocation[]> =>
  node.stream('StateCompute', [height, messages, key], async (body) => {
    const last: unknown[] = []
    await readComputation(body, (entry) => last.push(entry) > messages.length && last.shift())
    return reading('StateCompute', () =>
      messages.map(({ nonce, method }, at) => {
        const invocation = toInvocation(last[at])
        const isOurs = invocation.message.nonce === nonce && invocation.message.method === method
        if (!isOurs) throw new Error('the trace does not end with the messages that were sent')
        return invocation
      }),
    )
  })

/** Runs one message on the state that a tipset starts from, with no bound on its gas. */
export const callMessage = (node: FilecoinNode, message: Message, key: TipsetKey): Promise<Invocation> =>
  node.stream('StateCall', [message, key], (body) => readInvocation('StateCall', body))

/** One message of a tipset, for which the node runs all those before it again. */
export const replayMessage = (node: FilecoinNode, key: TipsetKey, cid: Cid): Promise<Invocation> =>
  node.stream('StateReplay', [key, cid], (body) => readInvocation('StateReplay', body))
