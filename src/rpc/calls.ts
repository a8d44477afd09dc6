import {
  createRateLimiter,
  NoRoomError,
  type RequestTask,
  SMALL_BYTES,
  SMALL_STEP_BYTES,
  WORK,
} from '../limits/index.ts'
import type { Caller, Method, Services } from '../methods/method.ts'
import { SettingError } from '../settings/resolve.ts'
import { BudgetError, CODE, jsonSize, messageOf, RpcError } from '../support/index.ts'
import { createAnswerCache } from './answer-cache.ts'
import { type Json, lengthOf, PIECE_BYTES, toJson } from './json.ts'
import { type Reply, replyTo } from './reply.ts'
import { excerpt, parseArguments, type RpcCall, type ValidCall } from './request.ts'

const namesOf = ({ name, aliases = [] }: Method) => [name, ...aliases]

const matches = (pattern: string, name: string) =>
  pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern

/** Finds methods by any of their names. A method that the allow-list names is allowed under all of them. */
function createRegistry(methods: readonly Method[], allowed: readonly string[]) {
  const byName = new Map(methods.flatMap((method) => namesOf(method).map((name) => [name, method])))
  const allowedBy = (pattern: string) =>
    methods.filter((method) => namesOf(method).some((name) => matches(pattern, name)))
  const mistaken = allowed.find((pattern) => !allowedBy(pattern).length)
  if (mistaken) throw new SettingError('allowMethods', `no method matches ${mistaken}`)
  // Whoever may begin a wait or open a channel may end it.
  const served = new Set([...allowed, 'xrpc.cancel'].flatMap(allowedBy))

  return {
    get(name: string): Method {
      const method = byName.get(name)
      if (method && served.has(method)) return method
      const why = method ? 'is not available here (allow-methods)' : 'does not exist/is not available'
      throw new RpcError(CODE.methodNotFound, `the method ${excerpt(name)} ${why}`)
    },
  }
}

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
  requestId: string | undefined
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

/** Answers single calls. An answer's bytes stay charged to the request. */
export function createCallRunner(services: Services, methods: readonly Method[], answerBytes: number) {
  const { settings, runtime, head, storage } = services.chain
  const registry = createRegistry(methods, settings.allowMethods)
  const answers = createAnswerCache(head, answerBytes, runtime)
  const spend = createRateLimiter(settings.rateLimit, storage.store)
  const logsCalls = settings.logLevel === 'debug'

  const tooLarge = () =>
    new BudgetError(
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
    if (!method.hasSideEffects) task.throwIfAborted()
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
      task.throwIfAborted()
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
    return new RpcError(code, `internal error (request ${requestId})`)
  }

  /** A revert's data can be as large as any result. */
  async function outcomeOf(method: Method, call: ValidCall, state: RequestState, task: RequestTask) {
    let outcome: Json | RpcError
    try {
      const result = resultOf(method, call, state, task)
      outcome = result instanceof Promise ? await result : result
    } catch (error) {
      if (!(error instanceof RpcError) || typeof error.data !== 'string') throw error
      outcome = error
    }
    const size = outcome instanceof RpcError ? jsonSize(outcome.data, 0) + outcome.message.length : lengthOf(outcome)
    // The answer may be the cache's, or another call's.
    if (!method.hasSideEffects && size > SLACK * task.held && !task.tryReserve(size)) throw new NoRoomError(size)
    state.bytesLeft -= size
    if (state.bytesLeft < 0 && !method.hasSideEffects) throw tooLarge()
    return outcome
  }

  async function perform(method: Method, call: ValidCall, state: RequestState, task: RequestTask) {
    if (spend) await spend(state.caller.client, method.cost)
    for (;;) {
      try {
        return await outcomeOf(method, call, state, task)
      } catch (error) {
        if (!(error instanceof NoRoomError)) throw error
        task.settle(0)
        await task.reserve(error.bytes)
      }
    }
  }

  async function answerCall(call: RpcCall, state: RequestState, task: RequestTask): Promise<Reply> {
    const { caller, requestId } = state
    if (task.position) await task.pace(WORK.call)
    if ('invalid' in call) return refuse(call.id, call.invalid, task)
    if (state.refusal) return refuse(call.id, state.refusal, task)
    const startedAt = performance.now()
    let name = 'unknown'
    let outcome: Json | RpcError
    try {
      const method = registry.get(call.method)
      name = method.name
      // A transaction is sent even if its client does not stay for the answer.
      const admission = method.hasSideEffects ? undefined : task.reserve(method.cost * BYTES_PER_COST)
      if (admission) await admission
      if (state.bytesLeft < 0) throw tooLarge()
      outcome = await perform(method, call, state, task)
    } catch (error) {
      // The calls of a batch that has grown too large are aborted.
      outcome = error instanceof BudgetError && state.bytesLeft < 0 ? tooLarge() : presentable(error, name, requestId)
    }
    if (outcome instanceof RpcError) outcome = inDialect(outcome, caller)
    const ms = performance.now() - startedAt
    const error = outcome instanceof RpcError ? outcome : undefined
    runtime.meter.call(name, error ? 'error' : 'ok', ms / 1000)
    if (logsCalls)
      runtime.log.debug({ requestId, method: excerpt(call.method), ms: Math.round(ms), error: error?.message }, 'call')
    const reply = replyTo(call.id, outcome)
    task.settle(lengthOf(reply))
    return reply
  }

  return { answerCall, presentable }
}
