import type { Settings } from '../settings/table.ts'
import type { Runtime } from '../support/runtime.ts'
import {
  API,
  type NativeArgs,
  type NativeMethod,
  type NativeResult,
  STREAMED_API,
  type StreamedArgs,
  type StreamedMethod,
} from './api.ts'
import { type NativeError, NodeError, toNodeError } from './errors.ts'
import { parseWire, stringifyWire } from './json.ts'

export interface HeadWatch {
  /** Whether notices are arriving, so that polling can rest. */
  isLive(): boolean
  stop(): void
}

export interface UpstreamStatus {
  /** Safe to show: no token, password, path or query. */
  name: string
  healthy: boolean
  height?: number
  problem?: string
}

/** The native API of the upstream nodes, as one node. Every failure is a NodeError. */
export interface FilecoinNode {
  /** Quick calls made in the same turn travel as one batch. */
  call<M extends NativeMethod>(method: M, ...args: NativeArgs<M>): Promise<NativeResult<M>>
  /**
   * Hands the bytes of the whole JSON-RPC response to `read`, which throws `toNodeError` of an error in it.
   * `read` may be called again, from the start, if the answer is cut.
   */
  stream<M extends StreamedMethod, T>(
    method: M,
    args: StreamedArgs<M>,
    read: (body: AsyncIterable<Uint8Array>) => Promise<T>,
  ): Promise<T>
  /** Calls `onChange` whenever the head may have moved. */
  watchHead(onChange: () => void): HeadWatch
  /** Whether any call is under way, so that background work can give way. */
  isBusy(): boolean
  upstreams(): UpstreamStatus[]
  /** Begins health checks, where the runtime allows background work. */
  start(): void
  close(): void
}

interface Waiting {
  method: string
  params: unknown[]
  resolve(result: unknown): void
  reject(error: unknown): void
}

export function createFilecoinNode(settings: Settings, runtime: Runtime): FilecoinNode {
  const url = settings.upstream[0] ?? 'http://127.0.0.1:1234/rpc/v1'
  let queue: Waiting[] = []
  let busy = 0
  const envelope = ({ method, params }: Pick<Waiting, 'method' | 'params'>, id: number) => ({
    jsonrpc: '2.0',
    id,
    method: `Filecoin.${method}`,
    params,
  })
  const post = (body: unknown) =>
    runtime.fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: stringifyWire(body) })

  async function send(batch: Waiting[]) {
    busy++
    try {
      const answers = parseWire(await (await post(batch.map(envelope))).text()) as {
        id: number
        result: unknown
        error?: NativeError
      }[]
      for (const { id, result, error } of answers) {
        const waiting = batch[id]
        if (error) waiting?.reject(toNodeError(waiting.method, error))
        else waiting?.resolve(result)
      }
    } catch (cause) {
      for (const { method, reject } of batch) reject(new NodeError('unavailable', method, { cause }))
    } finally {
      busy--
    }
  }

  async function flush() {
    await runtime.nextTurn()
    const batch = queue
    queue = []
    await send(batch)
  }

  return {
    async call(method, ...args) {
      const { params, result, quick } = API[method]
      const answer = await new Promise((resolve, reject) => {
        const waiting = { method, params: (params as (...args: unknown[]) => unknown[])(...args), resolve, reject }
        if (!quick) void send([waiting])
        else if (queue.push(waiting) === 1) runtime.keepAlive(flush())
      })
      return result.parse(answer) as NativeResult<typeof method>
    },
    async stream(method, args, read) {
      const { body } = await post(
        envelope({ method, params: (STREAMED_API[method] as (...args: unknown[]) => unknown[])(...args) }, 0),
      )
      if (!body) throw new NodeError('unavailable', method)
      return read(body)
    },
    watchHead: () => ({ isLive: () => false, stop() {} }),
    isBusy: () => busy > 0,
    upstreams: () => [{ name: new URL(url).host, healthy: true }],
    start() {},
    close() {},
  }
}
