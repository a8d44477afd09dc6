// What is counted and logged of each call.

import { isFault } from '../filecoin/index.ts'
import type { Settings } from '../settings/index.ts'
import { CODE, type ErrorKind, RpcError, type Runtime, type Timeline } from '../support/index.ts'
import { RateLimitError } from './rate-limit.ts'
import { excerpt } from './request.ts'

const SLOW_MS = 2000
/** An outage makes every call slow. */
const SLOW_GAP_MS = 100

/** Stands for an error that was not meant for the client, and has been logged. */
export class InternalError extends RpcError {
  override name = 'InternalError'
}

const KINDS: Record<number, ErrorKind> = {
  [CODE.reverted]: 'revert',
  [CODE.invalidRequest]: 'invalid',
  [CODE.methodNotFound]: 'invalid',
  [CODE.invalidParams]: 'invalid',
  [CODE.limitExceeded]: 'limited',
  [CODE.unavailable]: 'unavailable',
}

function kindOf(error: RpcError): ErrorKind {
  if (error instanceof InternalError) return 'internal'
  // Any client can ask for what the node has pruned or never offered, and that is no outage.
  if (isFault(error, 'missing', 'unsupported', 'forbidden')) return 'missing'
  return KINDS[error.code] ?? 'refused'
}

export interface EndedCall {
  /** As the client wrote it. */
  asked: string
  /** Undefined for one that is not served. */
  method: { name: string; cost: number; waits?: boolean } | undefined
  keyName: string | undefined
  requestId: string | undefined
  ms: number
  error: RpcError | undefined
  timeline: Timeline
}

export function createCallLog({ logLevel }: Settings, { meter, log }: Runtime): (call: EndedCall) => void {
  let loggedAt = -Infinity
  let leftOut = 0

  function logSlow({ method, keyName: key, requestId, ms, error, timeline }: EndedCall) {
    if (Date.now() - loggedAt < SLOW_GAP_MS) {
      leftOut++
      return
    }
    const fields = { requestId, method: method?.name, key, ms: Math.round(ms), waitedMs: timeline.totals() }
    log.warn({ ...fields, kind: error && kindOf(error), ...(leftOut && { leftOut }) }, 'a slow call')
    loggedAt = Date.now()
    leftOut = 0
  }

  return (call) => {
    const { asked, method, keyName: key, requestId, ms, error } = call
    const details = {
      kind: error && kindOf(error),
      key,
      cost: error instanceof RateLimitError ? 0 : (method?.cost ?? 0),
    }
    meter.call(method?.name ?? 'unknown', error ? 'error' : 'ok', ms / 1000, details)
    if (logLevel === 'debug')
      log.debug({ requestId, method: excerpt(asked), key, ms: Math.round(ms), error: error?.message }, 'call')
    if (ms >= SLOW_MS && !method?.waits) logSlow(call)
  }
}
