// The JSON-RPC protocol over HTTP and WebSocket, with its authentication and limits.

import pLimit from 'p-limit'
import { type Account, createMemoryBudget, type MemoryBudget, SMALL_BYTES, WORK } from '../limits/index.ts'
import type { Caller, Method, Services } from '../methods/method.ts'
import type { RpcError } from '../support/index.ts'
import { createCallRunner, type RequestState } from './calls.ts'
import { lengthOf, PIECE_BYTES } from './json.ts'
import { append, failure, type Reply } from './reply.ts'
import { parseRequest, type RpcCall } from './request.ts'

const CALLS_AT_ONCE = 250
/** What a parsed request takes besides its body: for each byte of that, each JSON value, and each call of a batch. */
const PARSED_BYTES = { byte: 2, value: 100, call: 1000 }
/** Of the work of parsing, which is paid for before the number of values is known. */
const BYTES_PER_VALUE = 20

export interface Exchange {
  caller: Caller
  requestId?: string | undefined
  /** It has been charged for the body, and is for the answer. The transport closes it once that is written. */
  account: Account
  /** Writes the start of a long batch's answer while the rest is made. It never rejects. */
  write?(start: Reply): Promise<void>
  /** Is told the number of calls, and may refuse them all. */
  admit?(calls: number): RpcError | undefined
}

export interface Dispatcher {
  memory: MemoryBudget
  /** Answers a JSON-RPC request or batch, and gives what has not been written. It never rejects. */
  serve(body: string | Uint8Array, exchange: Exchange): Promise<Reply>
  /** The same for a caller in this process, which takes the whole answer at once. */
  answer(body: string | Uint8Array, caller: Caller, requestId?: string): Promise<Reply>
}

export function createDispatcher(services: Services, methods: readonly Method[], answerBytes: number): Dispatcher {
  const { settings, runtime } = services.chain
  const { answerCall, presentable } = createCallRunner(services, methods, answerBytes)
  const memory = createMemoryBudget(settings, runtime)

  async function answerBatch(calls: RpcCall[], state: RequestState, { account, write }: Exchange): Promise<Reply> {
    const limit = pLimit(CALLS_AT_ONCE)
    const answers = calls.map((call, position) => limit(answerCall, call, position, state))
    const unwritten: Reply = []
    let [separator, bytes] = ['[', 0]
    // An answer is let go of once it is written.
    for (let position = 0; answers.length; position++) {
      account.advanceTo(position)
      const reply = (await answers.shift()) ?? []
      if (!reply.length) continue
      append(unwritten, [separator, ...reply])
      separator = ','
      bytes += lengthOf(reply)
      if (!write || bytes < PIECE_BYTES || !answers.length) continue
      await write(unwritten.splice(0))
      account.add(-bytes)
      bytes = 0
    }
    if (separator === ',') append(unwritten, [']'])
    return unwritten
  }

  async function serve(body: string | Uint8Array, exchange: Exchange): Promise<Reply> {
    const { caller, requestId, account, admit } = exchange
    try {
      const estimate = body.length * (PARSED_BYTES.byte + PARSED_BYTES.value / BYTES_PER_VALUE)
      const reserved = estimate > SMALL_BYTES ? estimate : 0
      if (reserved) await account.take(reserved)
      const turn = (reserved ? account.pace : account.paceShort)(WORK.request + estimate * WORK.byte)
      if (turn) await turn
      const { calls, values } = parseRequest(body, settings)
      // Checking the parameters of a large request takes as long again.
      if (reserved) await account.pace(values * WORK.value)
      const count = Array.isArray(calls) ? calls.length : 1
      account.add(body.length * PARSED_BYTES.byte + values * PARSED_BYTES.value + count * PARSED_BYTES.call - reserved)
      const state = { caller, requestId, account, bytesLeft: settings.maxResponseBytes, refusal: admit?.(count) }
      return await (Array.isArray(calls) ? answerBatch(calls, state, exchange) : answerCall(calls, 0, state))
    } catch (error) {
      return failure('null', presentable(error, 'unknown', requestId))
    }
  }

  function answer(body: string | Uint8Array, caller: Caller, requestId?: string): Promise<Reply> {
    const account = memory.open(caller)
    return serve(body, { caller, requestId, account }).finally(account.close)
  }

  return { memory, serve, answer }
}
