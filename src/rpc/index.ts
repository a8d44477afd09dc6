// The JSON-RPC protocol over HTTP and WebSocket, with its authentication and limits.
// May use: methods, and the folders below it.

import pLimit from 'p-limit'
import type { Caller, Method, Services } from '../methods/method.ts'
import { SettingError } from '../settings/resolve.ts'
import { CODE, messageOf, RpcError } from '../support/index.ts'
import { createAnswerCache } from './answer-cache.ts'
import { createRateLimiter } from './rate-limit.ts'
import { batchOf, failure, type Json, type Reply, success, toJson } from './reply.ts'
import { excerpt, parseArguments, parseRequest, type RpcCall } from './request.ts'
import { createTasks } from './tasks.ts'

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
  const served = new Set(allowed.flatMap(allowedBy))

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

const CALLS_AT_ONCE = 250

export interface Dispatcher {
  /** Answers a JSON-RPC request or batch. It never rejects. */
  answer(body: string | Uint8Array, caller: Caller, requestId?: string): Promise<Reply>
}

interface RequestState {
  caller: Caller
  requestId: string | undefined
  bytesLeft: number
}

export function createDispatcher(services: Services, methods: readonly Method[], answerBytes: number): Dispatcher {
  const { settings, runtime, head, storage } = services.chain
  const registry = createRegistry(methods, settings.allowMethods)
  const answers = createAnswerCache(head, answerBytes, runtime)
  const spend = createRateLimiter(settings.rateLimit, storage.store)
  const taskFor = createTasks(runtime)
  const logsCalls = settings.logLevel === 'debug'

  const tooLarge = () =>
    new RpcError(
      CODE.limitExceeded,
      `response too large: the limit is ${settings.maxResponseBytes} bytes (max-response-bytes); ask for less`,
    )

  function resultOf(method: Method, params: unknown, caller: Caller): Json | Promise<Json> {
    const { cachePerHead } = method
    const key = cachePerHead && `${caller.dialect}${method.name}${JSON.stringify(params)}`
    const kept = key && answers.peek(key)
    if (kept) return kept
    const args = parseArguments(method, params)
    const run = async () => toJson(await method.handle(args, { ...services, ...caller, task: taskFor(caller.isGone) }))
    return key && (cachePerHead === true || cachePerHead.when(args)) ? answers.make(key, run) : run()
  }

  function presentable(error: unknown, method: string, requestId = crypto.randomUUID() as string): RpcError {
    if (error instanceof RpcError) return error
    const stack = error instanceof Error ? error.stack : undefined
    runtime.log.error({ requestId, method, error: messageOf(error), stack }, 'internal error')
    // Not -32603, which viem reads as a revert when it answers a call.
    const code = method === 'eth_call' || method === 'eth_estimateGas' ? CODE.unavailable : CODE.internal
    return new RpcError(code, `internal error (request ${requestId})`)
  }

  async function answerCall(call: RpcCall, state: RequestState): Promise<Reply> {
    if ('invalid' in call) return failure(call.id, call.invalid)
    const { caller, requestId } = state
    const startedAt = performance.now()
    let name = 'unknown'
    let outcome: Json | RpcError
    try {
      const method = registry.get(call.method)
      name = method.name
      if (state.bytesLeft < 0) throw tooLarge()
      if (spend) await spend(caller.client, method.cost)
      const result = resultOf(method, call.params, caller)
      outcome = result instanceof Promise ? await result : result
      state.bytesLeft -= outcome.length
      if (state.bytesLeft < 0 && !method.hasSideEffects) throw tooLarge()
    } catch (error) {
      outcome = inDialect(presentable(error, name, requestId), caller)
    }
    const ms = performance.now() - startedAt
    const error = outcome instanceof RpcError ? outcome : undefined
    runtime.meter.call(name, error ? 'error' : 'ok', ms / 1000)
    if (logsCalls)
      runtime.log.debug({ requestId, method: excerpt(call.method), ms: Math.round(ms), error: error?.message }, 'call')
    if (call.id === undefined) return []
    return outcome instanceof RpcError ? failure(call.id, outcome) : success(call.id, outcome)
  }

  return {
    answer(body, caller, requestId) {
      const state = { caller, requestId, bytesLeft: settings.maxResponseBytes }
      try {
        const request = parseRequest(body, settings)
        if (!Array.isArray(request)) return answerCall(request, state)
        return pLimit(CALLS_AT_ONCE)
          .map(request, (call) => answerCall(call, state))
          .then(batchOf)
      } catch (error) {
        return Promise.resolve(failure('null', presentable(error, 'unknown', requestId)))
      }
    },
  }
}
