// The JSON-RPC protocol over HTTP and WebSocket, with its authentication and limits.

import { createLease, type MemoryPool, type Requester, RequestTask, SMALL_BYTES, WORK } from '../limits/index.ts'
import type { Caller, Method, Services } from '../methods/method.ts'
import { DerivedSignal, deferred, ignore, type RpcError, type Signal } from '../support/index.ts'
import type { Auth } from './auth.ts'
import { createCallRunner, type RequestState } from './calls.ts'
import type { RateLimitError } from './rate-limit.ts'
import { append, failure, lengthOf, PIECE_BYTES, type Reply } from './reply.ts'
import { parseRequest, type RpcCall } from './request.ts'

const CALLS_AT_ONCE = 250
/** Enough for a lookup. */
const CALL_BYTES = 8192
/** What a parsed request takes besides its body: for each byte of that, each JSON value, and each call of a batch. */
const PARSED_BYTES = { byte: 2, value: 100, call: 1000 }
/** Of the work of parsing, which is paid for before the number of values is known. */
const BYTES_PER_VALUE = 20

export const intakeOf = (client: string): Requester => ({ priority: 'client', client: `${client} intake` })

/** Each call begins when one of those before it ends. Until then it takes no more than its promise. */
function mapConcurrently(calls: RpcCall[], answer: (call: RpcCall, position: number) => Promise<Reply>) {
  const unstarted = calls.map((call, position) => ({ call, position, reply: deferred<Reply>() })).reverse()
  const replies = unstarted.map(({ reply }) => reply.promise).reverse()
  function startNext() {
    const next = unstarted.pop()
    if (next) answer(next.call, next.position).then(next.reply.resolve, next.reply.reject).then(startNext)
  }
  for (const _ of calls.slice(0, CALLS_AT_ONCE)) startNext()
  return replies
}

export interface Exchange {
  caller: Caller
  requestId?: string | undefined
  /** It may have reserved room for the body. The transport closes it once the answer is written. */
  task: RequestTask
  /** Writes the start of a long batch's answer while the rest is made. It never rejects. */
  write?: ((start: Reply) => Promise<void> | undefined) | undefined
  /** Is told of each call that is over its rate limit. */
  onLimited?(error: RateLimitError): void
  /** Is told the number of calls, and may refuse them all. */
  admit?(calls: number): RpcError | undefined
}

export interface Dispatcher {
  memory: MemoryPool
  /** Begins a request. The signal aborts when its client has gone. */
  open(caller: Caller, signal?: Signal): RequestTask
  /** Counts the work of taking requests in. It queues apart, so that it does not wait behind the client's long work. */
  paceIntake(client: string, work: number): Promise<void> | undefined
  /** Answers a JSON-RPC request or batch, and gives what has not been written. It never rejects. */
  serve(body: string | Uint8Array, exchange: Exchange): Promise<Reply>
  /** The same for a caller in this process, which takes the whole answer at once. */
  answer(body: string | Uint8Array, caller: Caller, signal?: Signal): Promise<Reply>
}

export function createDispatcher(
  services: Services,
  auth: Auth,
  methods: readonly Method[],
  answerBytes: number,
): Dispatcher {
  const { chain } = services
  const { settings, scheduler, memory } = chain
  const { answerCall, presentable } = createCallRunner(services, methods, answerBytes)
  const open: Dispatcher['open'] = ({ client }, signal) => new RequestTask(chain, createLease(client), signal)

  async function answerBatch(calls: RpcCall[], state: RequestState, { task, write }: Exchange): Promise<Reply> {
    const signal = new DerivedSignal(() => state.bytesLeft < 0 || Boolean(task.signal?.aborted))
    let admission = Promise.resolve()
    const answers = mapConcurrently(calls, (call, position) => {
      const own = new RequestTask(chain, task.lease, signal, position)
      // The calls take their first room in order, so that only one of them waits for it.
      admission = admission.then(() => (signal.aborted ? undefined : own.reserve(CALL_BYTES))).catch(ignore)
      return admission.then(() => answerCall(call, state, own))
    })
    const unwritten: Reply = []
    let separator = '['
    let bytes = 0
    // An answer is let go of once it is written.
    for (let position = 0; answers.length; position++) {
      task.lease.next = position
      memory.wake()
      const reply = (await answers.shift()) ?? []
      if (!reply.length) continue
      append(unwritten, [separator, ...reply])
      separator = ','
      bytes += lengthOf(reply)
      if (!write || bytes < PIECE_BYTES || !answers.length) continue
      await write(unwritten.splice(0))
      task.settle(-bytes)
      bytes = 0
    }
    if (separator === ',') append(unwritten, [']'])
    return unwritten
  }

  async function serve(body: string | Uint8Array, exchange: Exchange): Promise<Reply> {
    const { caller, requestId, task, admit, onLimited } = exchange
    try {
      task.settle(body.length)
      const estimate = body.length * (PARSED_BYTES.byte + PARSED_BYTES.value / BYTES_PER_VALUE)
      const isLarge = estimate > SMALL_BYTES
      if (isLarge) {
        await task.reserve(estimate)
        await task.pace(estimate * WORK.byte)
      }
      const { calls, values } = parseRequest(body, settings)
      // Checking the parameters of a large request takes as long again.
      if (isLarge) await task.pace(values * WORK.value)
      const count = Array.isArray(calls) ? calls.length : 1
      task.settle(body.length * PARSED_BYTES.byte + values * PARSED_BYTES.value + count * PARSED_BYTES.call)
      const grant = auth.grantTo(caller)
      const state = {
        caller,
        grant,
        requestId,
        onLimited,
        bytesLeft: settings.maxResponseBytes,
        refusal: admit?.(count),
      }
      return await (Array.isArray(calls) ? answerBatch(calls, state, exchange) : answerCall(calls, state, task))
    } catch (error) {
      return failure('null', presentable(error, 'unknown', requestId))
    }
  }

  function answer(body: string | Uint8Array, caller: Caller, signal?: Signal): Promise<Reply> {
    const task = open(caller, signal)
    return serve(body, { caller, task }).finally(() => task.close())
  }

  const paceIntake: Dispatcher['paceIntake'] = (client, work) => scheduler.pace(intakeOf(client), work)

  return { memory, open, paceIntake, serve, answer }
}
