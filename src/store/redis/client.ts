import { createSingleFlight } from '../../limits/index.ts'
import { CODE, ignore, messageOf, RpcError, type Runtime, timed, within } from '../../support/index.ts'
import type { RedisArgument, RedisClient } from '../index.ts'
import type { RedisConnection } from './connection.ts'

export interface Timeouts {
  timeoutMs: number
  /** How long a call waits to hear whether a Redis that was too slow has recovered. */
  recoveryMs: number
}

const REST_MS = 500

/** Gives work a deadline. Once one is missed, work is refused without waiting until a probe is answered in time. */
function createDeadline({ timeoutMs, recoveryMs }: Timeouts, runtime: Runtime) {
  const singleFlight = createSingleFlight<void>(runtime)
  let open: { probe(): Promise<unknown>; triedAt: number } | undefined

  async function inTime<T>(work: Promise<T>): Promise<{ value: T } | undefined> {
    const done = work.then((value) => ({ value }))
    // If it was this process that was busy, the answer is already there to be read.
    return (await within(timeoutMs, done)) ?? Promise.race([done, runtime.nextTurn().then(ignore)])
  }

  async function tryToClose() {
    const state = open
    if (!state) return
    state.triedAt = Date.now()
    if (await inTime(state.probe()).catch(ignore)) open = undefined
    else state.triedAt = Date.now()
  }

  return async <T>(work: () => Promise<T>, probe: () => Promise<unknown>): Promise<T> => {
    if (open && Date.now() - open.triedAt >= REST_MS) await within(recoveryMs, singleFlight('', tryToClose))
    if (!open) {
      const answer = await inTime(work())
      if (answer) return answer.value
      open = { probe, triedAt: Date.now() }
    }
    throw new Error(`no answer within ${timeoutMs} ms`)
  }
}

const REPORT_GAP_MS = 30_000

export const redisUnavailable = (cause?: unknown): RpcError =>
  new RpcError(CODE.unavailable, "the gateway's store (Redis) is unavailable; try again shortly", { cause })

/** Why a client's command failed, in words for the operator. */
export const reasonOf = (error: unknown): string => messageOf((error instanceof RpcError && error.cause) || error)

export const isWrongType = (error: unknown): boolean => reasonOf(error).includes('WRONGTYPE')

/** A Redis that is full, is a replica or cannot save to disk still answers reads. */
const WRITES_REFUSED = /\b(OOM|READONLY|MISCONF|NOREPLICAS)\b/

/** Makes clients that share a connection and a log, each with a breaker of its own. */
export interface RedisClientFactory {
  clientWith(timeouts: Timeouts): RedisClient
  isHealthy(): boolean | undefined
}

export function createRedisClientFactory(connection: () => RedisConnection, runtime: Runtime): RedisClientFactory {
  let reportedAt = -Infinity
  let isReported = false
  let isHealthy: boolean | undefined
  let refusesWrites = false

  function report(error: unknown) {
    if (isWrongType(error)) return
    isHealthy = false
    refusesWrites ||= WRITES_REFUSED.test(messageOf(error))
    if (Date.now() - reportedAt < REPORT_GAP_MS) return
    runtime.log.warn({ error: messageOf(error) }, 'Redis is failing')
    reportedAt = Date.now()
    isReported = true
  }

  function recover(command: string) {
    // A script may have only read, and DEL is allowed however full Redis is.
    if (refusesWrites && command !== 'set') return
    if (isReported) runtime.log.info({}, 'Redis is answering again')
    isReported = false
    refusesWrites = false
    isHealthy = true
  }

  function clientWith(timeouts: Timeouts): RedisClient {
    const guard = createDeadline(timeouts, runtime)

    async function call(key: string, command: string, args: RedisArgument[]) {
      try {
        const sending = guard(
          () => connection().send(command, ...args),
          // By key, so that in a cluster it reaches the server that was slow.
          () => connection().send('exists', key),
        )
        const reply = await timed(runtime, 'redis', sending)
        recover(command)
        return reply
      } catch (error) {
        report(error)
        throw redisUnavailable(error)
      }
    }

    return {
      send: (command, key, ...args) => call(key, command, [key, ...args]),
      run: (script, keys, ...args) => call(keys[0] ?? '', 'eval', [script, keys.length, ...keys, ...args]),
    }
  }

  return { clientWith, isHealthy: () => isHealthy }
}
