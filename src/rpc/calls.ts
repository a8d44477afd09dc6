import { NoRoomError, type RequestTask, SMALL_BYTES, SMALL_STEP_BYTES, throwIfGone, WORK } from '../limits/index.ts'
import type { Caller, Method, Services } from '../methods/method.ts'
import { CODE, jsonSize, LimitError, messageOf, RpcError, Timeline } from '../support/index.ts'
import { createAnswerCache } from './answer-cache.ts'
import { createCallLog, InternalError } from './call-log.ts'
import { type Grant, namesOf } from './keys.ts'
import { createRateLimiter, RateLimitError } from './rate-limit.ts'
import { type Json, lengthOf, PIECE_BYTES, type Reply, replyTo, toJson } from './reply.ts'
import { excerpt, parseArguments, type RpcCall, type ValidCall } from './request.ts'

function inDialect(error: RpcError, { dialect }: Caller): RpcError {
  const { code, message, data, lotusMessage } = error
  return lotusMessage && dialect === 'filecoin' ? new RpcError(code, `${message}; ${lotusMessage}`, { data }) : error
}

/** What a call is taken to need for each unit of its cost. */
const BYTES_PER_COST = 4096
/** A single lookup does not wait behind its client's long work. */
const SHORT_COST = 2
/** By how much an answer may exceed what was reserved for it. */
const SLACK = 1.25

/** What the calls of one request share. */
export interface RequestState {
  caller: Caller
  grant: Grant
  requestId: string | undefined
  onLimited: ((error: RateLimitError) => void) | undefined
  /** Of the limit on a response. */
  bytesLeft: number
  /** Given to every call in place of running it. */
  refusal?: RpcError | undefined
}

function refuse(id: string | undefined, error: RpcError, task: RequestTask): Reply {
  const reply = replyTo(id, error)
  task.settle(lengthOf(reply))
  return reply
}

/** A revert's data can be as large as any result, so it is counted as one. */
function keepRevert(error: unknown): RpcError {
  if (error instanceof RpcError && typeof error.data === 'string') return error
  throw error
}

const sizeOf = (outcome: Json | RpcError) =>
  outcome instanceof RpcError ? jsonSize(outcome.data) + outcome.message.length : lengthOf(outcome)

export interface CallRunner {
  /** It never rejects. The answer's bytes stay charged to the request. */
  answerCall(call: RpcCall, state: RequestState, task: RequestTask): Promise<Reply>
  /** The error as a client may see it. One that was not meant for clients is logged and masked. */
  presentable(error: unknown, method: string, requestId: string | undefined): RpcError
}

export function createCallRunner(services: Services, methods: readonly Method[], answerBytes: number): CallRunner {
  const { settings, runtime, head, storage } = services.chain
  const byName = new Map(methods.flatMap((method) => namesOf(method).map((name) => [name, method])))
  const answers = createAnswerCache(head, answerBytes, runtime)
  const spend = createRateLimiter(storage.store)
  const logCall = createCallLog(settings, runtime)

  function find(name: string, grant: Grant): Method {
    const method = byName.get(name)
    if (method && grant.methods.has(method)) return method
    const why = method ? 'is not available here (allow-methods)' : 'does not exist/is not available'
    throw new RpcError(CODE.methodNotFound, `the method ${excerpt(name)} ${why}`)
  }

  const tooLarge = () =>
    new LimitError(
      `response too large: the limit is ${settings.maxResponseBytes} bytes (max-response-bytes); ask for less`,
    )

  async function run(
    method: Method,
    args: Record<string, unknown>,
    { id }: ValidCall,
    state: RequestState,
    task: RequestTask,
  ) {
    if (method.cost > SHORT_COST || task.position) await task.pace(method.work ?? method.cost * WORK.cost)
    if (!method.hasSideEffects) throwIfGone(task)
    const result = await method.handle(args, Object.assign({ task, callId: id }, services, state.caller))
    const size = jsonSize(result, settings.maxResponseBytes)
    if (method.hasSideEffects) return toJson(result, size, (bytes) => task.pace(bytes * WORK.byte))
    if (size > state.bytesLeft) {
      state.bytesLeft = -1
      throw tooLarge()
    }
    // A result may wait for room only if it has been charged for. Otherwise any number of them could be waiting.
    if (size <= 2 * task.used + SMALL_BYTES) await task.reserve(task.used + size)
    else task.charge(size)
    async function pause(bytes: number) {
      await task.pace(WORK.step + bytes * WORK.byte)
      throwIfGone(task)
    }
    if (size > SMALL_STEP_BYTES) await pause(Math.min(size, PIECE_BYTES))
    return toJson(result, size, pause)
  }

  function resultOf(method: Method, call: ValidCall, state: RequestState, task: RequestTask): Json | Promise<Json> {
    const { params } = call
    const { cachePerHead } = method
    const key = cachePerHead && `${state.caller.dialect}${method.name}${JSON.stringify(params)}`
    const kept = key && answers.peek(key)
    if (kept) return kept
    const args = parseArguments(method, params)
    const make = () => run(method, args, call, state, task)
    return key && (cachePerHead === true || cachePerHead.when(args)) ? answers.make(key, task, make) : make()
  }

  function presentable(error: unknown, method: string, requestId = crypto.randomUUID() as string): RpcError {
    if (error instanceof RpcError) return error
    const stack = error instanceof Error ? error.stack : undefined
    runtime.log.error({ requestId, method, error: messageOf(error), stack }, 'internal error')
    // Not -32603, which viem reads as a revert when it answers a call.
    const code = method === 'eth_call' || method === 'eth_estimateGas' ? CODE.unavailable : CODE.internal
    return new InternalError(code, `internal error (request ${requestId})`)
  }

  /** Counts an answer against the limit on a response. It may be the cache's or another call's, and so not charged yet. */
  function count(size: number, { hasSideEffects }: Method, state: RequestState, task: RequestTask) {
    if (!hasSideEffects && size > SLACK * task.held && !task.tryReserve(size)) throw new NoRoomError(size)
    state.bytesLeft -= size
    if (!hasSideEffects && state.bytesLeft < 0) throw tooLarge()
  }

  async function perform(method: Method, call: ValidCall, state: RequestState, task: RequestTask) {
    // A transaction is sent even if its client does not stay for the answer.
    const admission = method.hasSideEffects ? undefined : task.reserve(method.cost * BYTES_PER_COST)
    if (admission) await admission
    if (state.bytesLeft < 0) throw tooLarge()
    const { rateLimit } = state.grant
    if (rateLimit) await spend(state.caller.client, method.cost, rateLimit)
    for (;;) {
      try {
        const result = resultOf(method, call, state, task)
        const outcome = result instanceof Promise ? await result.catch(keepRevert) : result
        count(sizeOf(outcome), method, state, task)
        return outcome
      } catch (error) {
        if (!(error instanceof NoRoomError)) throw error
        task.settle(0)
        await task.reserve(error.bytes)
      }
    }
  }

  async function answerCall(call: RpcCall, state: RequestState, task: RequestTask): Promise<Reply> {
    const { caller, grant, requestId } = state
    if (task.position) await task.pace(WORK.call)
    if ('invalid' in call) return refuse(call.id, call.invalid, task)
    if (state.refusal) return refuse(call.id, state.refusal, task)
    const startedAt = performance.now()
    const timeline = new Timeline()
    timeline.client = caller.client
    let method: Method | undefined
    let outcome: Json | RpcError
    try {
      method = find(call.method, grant)
      const performing = perform.bind(undefined, method, call, state, task)
      outcome = await (runtime.timelines?.run(timeline, performing) ?? performing())
    } catch (error) {
      if (error instanceof RateLimitError) state.onLimited?.(error)
      // The calls of a batch that has grown too large are aborted.
      const isCutOff = error instanceof LimitError && state.bytesLeft < 0
      outcome = isCutOff ? tooLarge() : presentable(error, method?.name ?? 'unknown', requestId)
    }
    timeline.client = undefined
    const error = outcome instanceof RpcError ? outcome : undefined
    const ms = performance.now() - startedAt
    logCall({ asked: call.method, method, keyName: grant.name, requestId, ms, error, timeline })
    const reply = replyTo(call.id, error ? inDialect(error, caller) : outcome)
    task.settle(lengthOf(reply))
    return reply
  }

  return { answerCall, presentable }
}
